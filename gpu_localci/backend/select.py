"""Choice of the back end. CuPy and Numba are imported only when they are asked for."""

from gpu_localci import ranks
from gpu_localci.backend.base import Backend
from gpu_localci.errors import DeviceError, InputError

DEVICES = ("auto", "gpu", "cpu", "numpy")

_INSTALL = "install gpu_localci[cuda12] or gpu_localci[cuda13]"
_INSUFFICIENT_DRIVER, _NO_DEVICE = 35, 100  # values of cudaError_t


def gpu_obstacle() -> str | None:
    """Why no GPU can be used, with the cure, or None if one can."""
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            return f"no CuPy; {_INSTALL}"
        reason = " ".join(str(error).replace("=", "").split())
        return f"CuPy is installed but does not import ({reason})"
    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if error.status == _INSUFFICIENT_DRIVER:
            driver = runtime.driverGetVersion()
            if driver == 0:
                return "no NVIDIA driver; install one, or start the container with --gpus all"
            return (
                f"the NVIDIA driver supports only CUDA {driver // 1000}.{driver % 1000 // 10}; "
                "update it, or install the extra for an older CUDA"
            )
        if error.status != _NO_DEVICE:
            return f"CUDA does not start ({error})"
        count = 0
    if not count:
        return "no CUDA device is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES"
    for library in ("cublas", "cusolver"):
        try:
            getattr(cupy.cuda, library)  # loads it
        except ImportError:
            return f"CuPy does not find {library}; {_INSTALL}"
    return None


def _take_own_gpu() -> None:
    """The ranks of a machine take its GPUs in turn. A rank that is shown only one keeps that."""
    if (rank := ranks.local_rank()) is not None:
        from cupy.cuda import runtime

        runtime.setDevice(rank % runtime.getDeviceCount())


def select_backend(device: str) -> Backend:
    """The back end for `device`, whose `description` says in one line which was taken and why.

    "auto" takes the CPU only if there is no GPU. A GPU that fails its self-check is an error.
    """
    if device not in DEVICES:
        raise InputError(f"device must be one of {', '.join(DEVICES)}, not {device!r}")
    obstacle = gpu_obstacle() if device in ("auto", "gpu") else None
    if device == "gpu" and obstacle:
        raise DeviceError(f'device="gpu" cannot be used: {obstacle}')

    backend: Backend
    if device == "numpy":
        from gpu_localci.backend.numpy_executor import NumpyBackend

        backend, taken = NumpyBackend(), "CPU, plain NumPy"
    elif device == "cpu" or obstacle:
        from gpu_localci.backend.cpu_executor import CpuBackend

        backend, taken = CpuBackend(), "CPU"
    else:
        from gpu_localci.backend.cuda.backend import CudaBackend

        _take_own_gpu()
        backend = gpu = CudaBackend()
        taken = f"GPU {gpu.device.summary()}"
    why = "as requested" if device != "auto" else f"auto: {obstacle or 'a GPU is present'}"
    backend.description = f"{taken} ({why})"
    return backend
