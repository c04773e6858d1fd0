"""`cures.py STREAM` decodes a run's cores afresh, with its own decoder and with `escape`.

This shows whether `escape` cures those failures. It says nothing of failures that only `escape` has.
"""

from __future__ import annotations

import sys

import numpy as np

import demts
from demts.analysis.causes import Causes
from demts.running.engine import Engine, open_engine
from demts.sampling.budget import Budget
from demts.sampling.causes.shares import shares
from demts.sampling.guide import with_planted
from demts.sampling.noise import Noise
from demts.sparse import Array
from demts.stream.run import gather

TRIES = 32  # of each core. More would add little, as the number of cores sets the error bar


def failures(engine: Engine, causes: Causes, with_noise: bool) -> Array:
    """Which tries fail, a row for each core. Every decoder gets the same shots."""
    errors = causes.faults.take(np.repeat(np.arange(causes.faults.size), TRIES))
    background, keys = Noise.of(causes.model, causes.p, 0).draw(np.arange(errors.size))
    if with_noise:
        errors = with_planted(errors, background)
    failed, _ = engine.run(Budget(engine).decode(errors, keys))
    return failed.reshape(-1, TRIES)


def main() -> None:
    with open(sys.argv[1], "rb") as source:
        run = gather(demts.read(source))
    assert run.header.decoder is not None
    causes = Causes.of(run)
    for decoder in run.header.decoder, demts.Decoder("escape"):
        with open_engine(causes.model, decoder, 0, demts.Context()) as engine:
            for setting, with_noise in ("alone", False), ("in fresh noise", True):
                failed = failures(engine, causes, with_noise)
                (chance,), (stderr,) = shares(causes.weight, causes.lineage, failed.mean(axis=1)[:, None])
                print(
                    f"{decoder}, {len(failed)} cores at p = {causes.p:g}, {setting}: "
                    f"fails on {chance:.1%} ± {stderr:.1%} by rate; "
                    f"on {failed.sum()} of {failed.size} tries, and {failed.any(axis=1).sum()} cores"
                )


if __name__ == "__main__":
    main()
