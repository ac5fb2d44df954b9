# From the repository's root; add --build-arg EXTRA=cuda12 for a driver that supports only CUDA 12:
#   docker build -f docker/cuda.Dockerfile -t gpu-localci:cuda .
#   docker run --rm --gpus all -v "$PWD:/data" --user "$(id -u)" gpu-localci:cuda run molecule.xyz --basis cc-pvdz
# The extra brings the CUDA libraries as wheels, and the NVIDIA Container Toolkit mounts the host's driver,
# so no CUDA base image is needed.
FROM python:3.11-slim
ARG EXTRA=cuda13

COPY pyproject.toml README.md /tmp/source/
COPY gpu_localci /tmp/source/gpu_localci
RUN python -m venv /opt/gpu_localci \
    && /opt/gpu_localci/bin/pip install --no-cache-dir "/tmp/source[${EXTRA}]" \
    && rm -r /tmp/source
RUN useradd --create-home --uid 1000 chemist && install -d -o chemist /data

# Compiled code is cached where any --user can write.
ENV PATH=/opt/gpu_localci/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/cache/numba \
    CUPY_CACHE_DIR=/tmp/cache/cupy \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER chemist
WORKDIR /data
ENTRYPOINT ["gpu-localci"]
CMD ["doctor", "--require-gpu"]
