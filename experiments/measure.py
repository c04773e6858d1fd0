"""`measure.py STREAM...` prints a CSV row for each whole rate, per round, with the decoder's effort."""

from __future__ import annotations

import sys
import time

import numpy as np

import demts
from demts.analysis.rates import rates_of
from demts.report.formats import as_data
from demts.rows import Row
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.noise import Noise
from demts.stream.run import Run, gather

ITERATIONS = 4e6  # The timed shots take so many in all, as a few long decodes hold much of the mean.
PILOT_SHOTS = 300  # These show how many shots that is.


def effort(run: Run, p: float) -> Row:
    """Time ordinary shots at p on one core, and count their iterations."""
    assert run.header.decoder is not None
    noise = Noise.of(run.header.model, p, 0)
    with open_engine(run.header.model, run.header.decoder, 0, demts.Context(1)) as engine:
        decode = Budget(engine).decode
        _, pilot = engine.run(decode(*noise.errors(np.arange(PILOT_SHOTS))))
        shots = int(ITERATIONS / pilot.iterations.mean())
        start = time.process_time()
        _, decoded = engine.run(decode(*noise.errors(PILOT_SHOTS + np.arange(shots))))
    return {
        "shots_timed": shots,
        "microseconds": round((time.process_time() - start) / shots * 1e6),
        "mean_iterations": round(float(decoded.iterations.mean()), 1),
        "iterations_99.9": int(np.percentile(decoded.iterations, 99.9)),
    }


def main() -> None:
    rows = []
    for path in sys.argv[1:]:
        with open(path, "rb") as source:
            run = gather(demts.read(source))
        for rates in rates_of(run, run.header.samplings[-1].p):
            assert rates.whole and run.header.model.rounds, f"{path} has no rate per round at p = {rates.p}"
            rate = rates.whole.per_round(run.header.model.rounds)
            row = {"decoder": str(run.header.decoder), "p": rates.p, "method": rate.method.value}
            row |= {"rate": rate.mean, "stderr": rate.stderr, "low": rate.low, "high": rate.high}
            rows.append(row | effort(run, rates.p))
    sys.stdout.buffer.write(as_data(rows, "csv"))


if __name__ == "__main__":
    main()
