"""A stand-in for `card.driver.Card`, which runs the very same kernels on the CPU. It needs g++."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from demts.card.driver import Memory

HEADER = Path(__file__).with_suffix(".h")
ENTRY = """
static void** given;
extern "C" bool launch(void** arguments, int blocks, int count, int shared_bytes) {
  given = arguments;
  const auto kernel = [] { decode(*(Tables*)given[0], *(Request*)given[1], *(Output*)given[2]); };
  return run_block(kernel, blocks, count, shared_bytes);
}
"""


@cache
def compiled(source):
    with tempfile.TemporaryDirectory() as folder:
        flags = "-std=c++17 -O1 -fno-strict-aliasing -ffp-contract=off -shared -fPIC -x c++ -"
        library = f"{folder}/kernel.so"
        command = ["g++", *flags.split(), "-include", HEADER, "-o", library]
        subprocess.run(command, input=(source + ENTRY).encode(), check=True)
        entry = ctypes.CDLL(library).launch
    entry.restype = ctypes.c_bool
    return entry


def littered(size):
    """Memory that is full of leftovers, as a card's may be."""
    return np.full(size + 16, 0xA5, np.uint8)[:size]


class EmulatedCard:
    name, processors, shared_bytes = "an emulated card", 2, 227 * 1024

    def compile(self, source, shared_bytes):
        return compiled(source)

    def room(self, size):
        memory = littered(size)
        return Memory(memory.ctypes.data, size, memory)

    def pinned(self, size):
        return littered(size)

    def upload(self, source, target):
        target.owner[:] = source

    def start(self, launch, stream):
        """The launch runs only when it is asked for the second time whether it has ended."""
        asked = []

        def has_ended():
            asked.append(True)
            if len(asked) == 2:
                self.upload(launch.source, launch.target)
                arguments = (ctypes.c_void_p * 3)(*(words.ctypes.data for words in launch.arguments))
                is_sound = launch.kernel(arguments, launch.blocks, launch.threads, launch.shared_bytes)
                assert is_sound, "the threads of a block parted at a barrier"
            return len(asked) >= 2

        return has_ended
