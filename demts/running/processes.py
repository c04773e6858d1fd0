"""Workers that are processes of this machine, for decoders that hold Python's global interpreter lock."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from demts.running.executor import Call, Executor, Listen

_pipes: list[Any] = []  # In a worker, this has the pipe to its parent.


def _begin(pipe: Any) -> None:
    def leave_with_parent() -> None:
        """End this process as soon as the parent's end of the pipe closes, however the parent ends."""
        pipe.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    threading.Thread(target=leave_with_parent, daemon=True).start()
    _pipes.append(pipe)


def _called(function: Any, *arguments: Any) -> Any:
    return function(_pipes[0].send, *arguments)


@cache
def _loaded(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


class _Stored(NamedTuple):
    """A value in a file. It unpickles as that value, which a worker reads only once."""

    path: Path

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, (self.path,)


class _Worker:
    """A pool of one process, so that a crash costs only the call that it was on."""

    def __init__(self) -> None:
        spawn = multiprocessing.get_context("spawn")
        self.pipe, theirs = spawn.Pipe()
        self.pool = ProcessPoolExecutor(1, spawn, _begin, (theirs,))
        self.pid = self.pool.submit(os.getpid)


class Processes(Executor):
    """So many processes, each of which starts when it is first needed."""

    is_caller = False

    def __init__(self, count: int) -> None:
        self.names = list(map(str, range(count)))
        self.workers: dict[str, _Worker] = {}
        self.folder = TemporaryDirectory()

    def threads(self) -> dict[str, int]:
        """Give every process, as one that dies is replaced."""
        return dict.fromkeys(self.names, 1)

    def shared(self, value: Any) -> Any:
        """Write the value to a file for the workers."""
        path = Path(self.folder.name, str(len(os.listdir(self.folder.name))))
        path.write_bytes(pickle.dumps(value))
        return _Stored(path)

    def close(self, is_early: bool) -> None:
        """End the processes. A decoder in the middle of a call may hear of nothing but a signal."""
        for worker in self.workers.values():
            worker.pipe.close()
            with suppress(TimeoutError, BrokenProcessPool, ProcessLookupError):
                if is_early:
                    os.kill(worker.pid.result(0), signal.SIGKILL)
            worker.pool.shutdown()
        self.folder.cleanup()

    def _start(self, worker: str, call: Call, listen: Listen) -> Any:
        with suppress(KeyError, BrokenProcessPool):
            return self.workers[worker].pool.submit(_called, *call)
        self.workers[worker] = _Worker()
        return self.workers[worker].pool.submit(_called, *call)

    def _hear(self, listen: Listen) -> None:
        for worker in self.workers.values():
            while worker.pipe.poll():
                listen(worker.pipe.recv())

    def _has_died(self, future: Any) -> bool:
        return isinstance(future.exception(), BrokenProcessPool)
