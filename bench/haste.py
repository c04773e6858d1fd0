"""Whether haste can see the true failures: `haste.py STREAM...`, for plain runs saved in STREAM.saved.

Each run's failing shots are decoded in haste with fresh keys. A ladder would miss one that never lands.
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
from demts.sampling.meter import Meter
from demts.sampling.noise import Noise
from demts.sampling.plain import count_failures
from demts.stream.run import gather

KEYS = 100  # for each failure: a chance to land of 5% is then met 99 times in 100


def chances(path: str) -> Row:
    with open(path, "rb") as source:
        header = gather(demts.read(source)).header
    assert header.decoder is not None
    (options,) = header.samplings
    (p,) = options.p
    context = demts.Context()
    key = int(derive(options.seed, 0, np.array([p]).view(np.int64))[0])  # the run's, whose decodes are saved
    noise = Noise(header.model, p, key)
    with open_engine(header.model, header.decoder, options.seed, context) as engine:
        saved = checkpointed(engine, Path(f"{path}.saved"), context)
        shots, _, failing = count_failures(
            saved, noise, options.max_shots, options.max_errors, context, "shots"
        )
        meter = Meter(engine, options.seed)
        rows = np.repeat(np.arange(len(failing.keys)), KEYS)
        landed, _ = meter.trial(failing.faults.take(rows), meter.keys.take(len(rows)))
    chance = landed.reshape(-1, KEYS).mean(axis=1)
    return {
        "run": Path(path).name,
        "p": p,
        "shots": shots,
        "failures": len(chance),
        "never_landed": int((chance == 0).sum()),
        "least_chance": float(chance.min()),
        "mean_chance": round(float(chance.mean()), 2),
    }


if __name__ == "__main__":
    sys.stdout.buffer.write(as_data([chances(path) for path in sys.argv[1:]], "csv"))
