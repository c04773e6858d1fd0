"""Whole commands: start-up, compilation, enumeration, the default pipeline, and ten times the rounds."""

from __future__ import annotations

import io
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import demts


def run(line: str, data: bytes = b"", **environment: str) -> tuple[str, bytes]:
    """A pipeline's wall time and its largest stage's peak memory, and its output."""
    start, stages = time.perf_counter(), list[Any]()
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out:
        given.write(data)
        given.seek(0)
        commands = [
            [str(Path(sys.executable).with_name(name)), *flags, "--quiet"]
            for name, *flags in map(str.split, line.split("|"))
        ]
        for command in commands:
            source = stages[-1].stdout if stages else given
            sink = out if command is commands[-1] else subprocess.PIPE
            stages.append(subprocess.Popen(command, stdin=source, stdout=sink, env=os.environ | environment))
            if len(stages) > 1:
                stages[-2].stdout.close()
        ends = [os.wait4(stage.pid, 0) for stage in stages]
        if any(status for _, status, _ in ends):
            sys.exit(f"failed: {line}")
        seconds, peak = time.perf_counter() - start, max(usage.ru_maxrss for _, _, usage in ends)
        out.seek(0)
        return f"{seconds:.2f} s, {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB", out.read()


def main() -> None:
    print("inject --help:", run("inject --help")[0])
    small = "dem-build --code bb72 --rounds 1 | lets-cycles --a-max 3 | lets-expand | inject | floor"
    with tempfile.TemporaryDirectory() as cache:
        print("a small pipeline, compiling:", run(small, b"", NUMBA_CACHE_DIR=cache)[0])
        print("the same, cached:", run(small, b"", NUMBA_CACHE_DIR=cache)[0])
    run(small)
    print("bb144, a ≤ 5, enumeration:", run("dem-build | lets-cycles --a-max 5 | lets-expand")[0])
    cost, out = run("dem-build | lets-cycles | lets-expand | inject | floor --p 0.001 --format json")
    (row,) = json.loads(out)
    print(
        f"the default pipeline: {cost}; {row['estimate_per_round']:.2e} per round "
        f"± {row['estimate_stderr'] / row['estimate']:.1%}"
    )
    for rounds in 4, 40:
        cost, out = run(f"dem-build --code bb72 --rounds {rounds} | lets-cycles --a-max 5 | lets-expand")
        orbits = sum(len(sets) for sets in demts.read(io.BytesIO(out)) if isinstance(sets, demts.Sets))
        print(f"bb72, {rounds} rounds, a ≤ 5, {orbits:,} orbits: {cost}")
        print(
            "  inject --budget 5000 --decoder minsum:", run("inject --budget 5000 --decoder minsum", out)[0]
        )


if __name__ == "__main__":
    main()
