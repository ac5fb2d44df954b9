"""Registers, spills and shared memory of the kernels, as ptxas reports them. This needs NVRTC but no GPU."""

import re
from dataclasses import dataclass

from numpy.typing import DTypeLike

from gpu_localci.backend.cuda.variants import COMPILE_OPTIONS, expressions, source_text
from gpu_localci.errors import DeviceError

ARCHITECTURES = ("75", "80", "90", "120")


@dataclass(frozen=True)
class Resources:
    """Registers per thread, and bytes of spills and stack per thread and of shared memory per block."""

    registers: int
    spilled: int
    stack: int
    shared: int


def compile_resources(file: str, dtype: DTypeLike, architecture: str) -> dict[str, Resources]:
    """Compile `file` to a binary as `cupy.RawModule` does, and give the resources of each instance."""
    from cupy_backends.cuda.libs import nvrtc

    # CuPy adds the first two options. NVRTC's own cache would skip ptxas, and with it the report.
    options = "-ftz=true", "--device-as-default-execution-space", "--ptxas-options=-v", "--no-cache"
    program = nvrtc.createProgram(source_text(file), file, (), ())
    try:
        for expression in expressions(file, dtype):
            nvrtc.addNameExpression(program, expression)
        nvrtc.compileProgram(program, (*COMPILE_OPTIONS, *options, f"-arch=sm_{architecture}"))
        log = nvrtc.getProgramLog(program)
        mangled = {name: nvrtc.getLoweredName(program, name) for name in expressions(file, dtype)}
    except nvrtc.NVRTCError as error:
        raise DeviceError(f"NVRTC cannot build {file}:\n{nvrtc.getProgramLog(program)}") from error
    finally:
        nvrtc.destroyProgram(program)
    reports = {part.split("'")[0]: part for part in log.split("Compiling entry function '")[1:]}

    def read(report: str) -> Resources:
        def numbers(pattern: str) -> list[int]:
            return [int(number) for number in re.findall(rf"(\d+) {pattern}", report)]

        (registers,), (stack,), (stores, loads) = map(numbers, ("registers", "bytes stack", "bytes spill"))
        return Resources(registers, stores + loads, stack, sum(numbers("bytes smem")))

    return {expression: read(reports[name]) for expression, name in mangled.items()}
