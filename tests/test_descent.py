"""`bench/descent.py` against an exact rate, with only about seven ancestors."""

import runpy
from pathlib import Path

import numpy as np
from exact import chain, majority_fails

import demts
from demts.running.engine import open_engine
from demts.sampling.intervals import weighted
from demts.sampling.meter import Meter

descent = runpy.run_path(Path(__file__).parents[1] / "bench" / "descent.py")["descent"]
PLAN = [(0.2, 3000), (0.1, 1000), (0.05, 1000), (0.025, 1000)]


def test_a_fixed_descent_is_unbiased_and_its_interval_covers():
    exact = majority_fails(9, 0.025)
    with open_engine(chain(9, 0.025), demts.Decoder("minsum"), 0, demts.Context(1)) as engine:
        feet = [list(descent(Meter(engine, seed), PLAN))[-1] for seed in range(100)]
    ratios = np.array([foot.mean for foot in feet]) / exact
    low, high = np.array([weighted(foot.mean, foot.stderr, foot.heaviest) for foot in feet]).T
    assert abs(ratios.mean() - 1) < 0.1
    assert np.mean((low < exact) & (exact < high)) >= 0.9
