"""Where PyTorch runs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from mws_cli.errors import InputError, OutOfMemoryError

# What the CPU allocators, C++, CUDA and its libraries say.
_NO_MEMORY = re.compile(
    "can't allocate memory|not enough memory|out of memory|bad_alloc|ALLOC(ATION)?_FAILED",
    re.IGNORECASE,
)


def choose_device(name: str | None, threads: int) -> torch.device:
    """The named device, or else CUDA if it is present. Also sets PyTorch's CPU threads."""
    name = (name or ("cuda" if torch.cuda.is_available() else "cpu")).lower()
    if not (found := re.fullmatch(r"cpu|cuda(?::(0|[1-9]\d*))?", name)):
        raise InputError(f"--device is cpu, cuda or cuda:N. Got: {name}")
    if name != "cpu" and int(found[1] or 0) >= (count := torch.cuda.device_count()):
        raise InputError(
            f"--device {name} is not available: PyTorch {torch.__version__} sees {count} CUDA "
            "devices. Leave out --device, or install a CUDA build of PyTorch."
        )
    torch.set_num_threads(threads)
    return torch.device(name)


@contextmanager
def memory_errors(remedy: str) -> Iterator[None]:
    """Turn a failed allocation, which PyTorch raises as a RuntimeError, into a sentence."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        is_memory = isinstance(error, MemoryError | torch.OutOfMemoryError)
        if not is_memory and not _NO_MEMORY.search(str(error)):
            raise
        raise OutOfMemoryError(f"Out of memory. {remedy}") from error
