"""The card, through CuPy. No other module imports that."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from demts.errors import DemtsError, blaming, missing_extra
from demts.sparse import Array

STREAMS = 32  # This many launches may run side by side, which is the most that CUDA keeps apart.
# These are the CUDA runtime's codes for the errors that a user can mend.
_NO_MEMORY, _NO_DRIVER, _NO_CARD = 2, 35, 100
_TOO_LITTLE_MEMORY = "the card has too little free memory for this model: free some, or use --device cpu"
_CAUSES = {
    _NO_MEMORY: _TOO_LITTLE_MEMORY,
    _NO_DRIVER: "--device cuda found no NVIDIA driver, or one that is too old for the CuPy installed",
    _NO_CARD: "--device cuda found no card: check `nvidia-smi` and CUDA_VISIBLE_DEVICES",
}


class Memory(NamedTuple):
    """Some bytes on the card. They are freed with `owner`, which must outlive every launch that uses them."""

    address: int
    size: int
    owner: Any


class Launch(NamedTuple):
    """One call of a kernel, which starts once `source` has been copied to `target`."""

    kernel: Any
    blocks: int
    threads: int
    shared_bytes: int
    arguments: tuple[Array, ...]  # Each has the bytes of a struct.
    source: Array  # This is from `Card.pinned`.
    target: Memory


@contextmanager
def _in_one_line() -> Iterator[None]:
    with blaming("the card failed"):
        try:
            yield
        except MemoryError:
            raise DemtsError(_TOO_LITTLE_MEMORY) from None
        except RuntimeError as error:
            if cause := _CAUSES.get(getattr(error, "status", 0)):
                raise DemtsError(cause) from None
            raise


class Card:
    """The first card that CUDA shows."""

    def __init__(self) -> None:
        os.environ.setdefault("CUDA_DEVICE_MAX_CONNECTIONS", str(STREAMS))
        try:
            with warnings.catch_warnings(action="ignore"):
                import cupy
        except ImportError:
            raise missing_extra("--device cuda", "cuda") from None
        self.cupy = cupy
        with _in_one_line():
            facts = cupy.cuda.runtime.getDeviceProperties(0)
            self.streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
        self.name: str = facts["name"].decode()
        self.processors: int = facts["multiProcessorCount"]
        self.shared_bytes: int = facts["sharedMemPerBlockOptin"]  # One processor's blocks divide this.

    def compile(self, source: str, shared_bytes: int) -> Any:
        """Give the kernel `decode` of this source. CuPy keeps its machine code on disk."""
        with _in_one_line():
            # A fused multiply-add would round otherwise than the CPU does.
            kernel = self.cupy.RawKernel(source, "decode", ("--std=c++17", "--fmad=false"))
            kernel.max_dynamic_shared_size_bytes = shared_bytes
        return kernel

    def room(self, size: int) -> Memory:
        """Give this many bytes on the card, with any content."""
        with _in_one_line():
            memory = self.cupy.cuda.alloc(max(1, size))
        return Memory(memory.ptr, size, memory)

    def upload(self, source: Array, target: Memory) -> None:
        """Copy bytes to the card, and wait until they are there."""
        with _in_one_line():
            target.owner.copy_from_host_async(source.ctypes.data, source.nbytes, self.streams[0])
            self.streams[0].synchronize()

    def pinned(self, size: int) -> Array:
        """Give this many bytes of the host's memory, which a kernel can reach at the same address."""
        with _in_one_line():
            return np.frombuffer(self.cupy.cuda.alloc_pinned_memory(size), np.uint8, size)

    def start(self, launch: Launch, number: int) -> Callable[[], bool]:
        """Start a launch on the stream with this number, and give a function that tells if it has ended."""
        stream, source = self.streams[number], launch.source
        structs = tuple(words.view(f"V{words.nbytes}") for words in launch.arguments)
        with _in_one_line(), stream:
            launch.target.owner.copy_from_host_async(source.ctypes.data, source.nbytes, stream)
            launch.kernel((launch.blocks,), (launch.threads,), structs, shared_mem=launch.shared_bytes)

        def has_ended() -> bool:
            try:
                return bool(stream.done)
            except RuntimeError:
                with _in_one_line():
                    raise

        return has_ended
