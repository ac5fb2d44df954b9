# From the repository's root:
#   docker build -f docker/cpu.Dockerfile -t gpu-localci:cpu .
#   docker run --rm -v "$PWD:/data" --user "$(id -u)" gpu-localci:cpu run molecule.xyz --basis cc-pvdz
FROM python:3.11-slim

COPY pyproject.toml README.md /tmp/source/
COPY gpu_localci /tmp/source/gpu_localci
RUN python -m venv /opt/gpu_localci \
    && /opt/gpu_localci/bin/pip install --no-cache-dir /tmp/source \
    && rm -r /tmp/source
RUN useradd --create-home --uid 1000 chemist && install -d -o chemist /data

# Compiled code is cached where any --user can write.
ENV PATH=/opt/gpu_localci/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/cache/numba
USER chemist
WORKDIR /data
ENTRYPOINT ["gpu-localci"]
CMD ["doctor"]
