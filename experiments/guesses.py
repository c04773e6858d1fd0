"""Whether splitting can see a guessing decoder's failures: `guesses.py STREAM...`, saved in STREAM.saved.

Each plain run's failing shots are decoded under the cap, with fresh keys. Splitting would miss one that is
never a hit.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

import demts
from demts.hashing import derive
from demts.report.formats import as_data
from demts.rows import Row
from demts.running.checkpoint import checkpointed
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.noise import Noise
from demts.sampling.plain import count_failures, model_shots
from demts.stream.run import gather

KEYS = 100  # for each failure: a chance of 5% to be a hit is then met 99 times in 100


def chances(path: str) -> Row:
    with open(path, "rb") as source:
        header = gather(demts.read(source)).header
    assert header.decoder is not None
    (options,) = header.samplings
    (p,) = options.p
    context = demts.Context()
    key = int(derive(options.seed, 0, np.array([p]).view(np.int64))[0])  # the run's, whose decodes are saved
    noise = Noise.of(header.model, p, key)
    with open_engine(header.model, header.decoder, options.seed, context) as engine:
        with checkpointed(engine, Path(f"{path}.saved"), context) as saved:
            stops = options.max_shots, options.max_errors, context, "shots"
            counting = count_failures(Budget(saved), model_shots(saved, noise), *stops)
            shots, _, failures, _ = saved.run(counting)
        rows = np.repeat(np.arange(failures.size), KEYS)
        keys = derive(options.seed, np.arange(len(rows)))
        is_hit, _ = engine.run(
            Event.of(header.decoder).test(Budget(engine), failures.faults.take(rows), keys)
        )
    chance = is_hit.reshape(-1, KEYS).mean(axis=1)
    return {
        "run": Path(path).name,
        "p": p,
        "shots": shots,
        "failures": len(chance),
        "never_hit": int((chance == 0).sum()),
        "least_chance": float(chance.min()),
        "mean_chance": round(float(chance.mean()), 2),
    }


if __name__ == "__main__":
    sys.stdout.buffer.write(as_data([chances(path) for path in sys.argv[1:]], "csv"))
