"""The experiment that reaches a tail from the rate's failures, against sums over every error."""

import runpy
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from exact import SUMMED, small
from helpers import ONE, ROOT
from test_tail import exact, figures

import demts
from demts.stream.sample_records import Iterations

SCRIPT = runpy.run_path(str(ROOT / "experiments" / "tail_from_failures.py"))
P, COUNTS = 0.0005, (16, 37)


def measured(effort, seed):
    options = {"p": [P], "split": True, "precision": 0.2, "shrink": 0, "seed": seed, "context": ONE}
    rate = demts.monte_carlo(demts.dem_build(small(2)), SUMMED["escape"], **options)
    # The table would take the ordinary shots wherever they are narrower, and so hide the script's estimate.
    rate = [record for record in rate if not isinstance(record, Iterations)]
    return figures(SCRIPT["with_tail"](rate, COUNTS, SCRIPT["Effort"](*effort), ONE), P)


def calibrate(effort, seeds, mapper=map):
    """Give each rate's mean over its exact value, the error of that, and the coverage."""
    tails = np.array(list(mapper(partial(measured, effort), range(5000, 5000 + seeds))))
    mean, _, low, high = np.moveaxis(tails, -1, 0)
    truth = exact("escape that guesses")[0][1:]
    bias, noise = (mean / truth).mean(axis=0), (mean / truth).std(axis=0) / seeds**0.5
    coverage = np.mean((low <= truth) & (truth <= high), axis=0)
    for count, *rows in zip(COUNTS, truth, bias, noise, coverage):
        print(count, *(f"{t:.2e}: {b:.3f} ± {n:.3f}, {c:.1%};" for t, b, n, c in zip(*rows)))
    return bias, noise, coverage


@pytest.mark.slow
def test_a_few_seeds():
    # One seed is good to about 45%, so a factor of 1.6 is three standard errors of the mean of eight.
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        bias, _, coverage = calibrate((16, 2, 2000), 8, pool.map)
    assert (abs(np.log(bias[:, :2])) < np.log(1.6)).all() and coverage.mean() >= 0.8


@pytest.mark.slow
def test_many_seeds():
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        bias, noise, coverage = calibrate((24, 2, 4000), 200, pool.map)
    # The rate stops at a precision, which adds a bias of about its square.
    assert (abs(bias - 1) < 3.5 * noise + 0.04)[:, :2].all() and coverage.min() >= 0.9
