"""A replay's `failing_share` against exact sums, over many seeds."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pytest
from exact import SUMMED, every_error, failure_chances, small
from helpers import ONE, brute_force_sets, catalogue, supports_of

import demts

MODEL = small(2)
P = {"plain": 0.02, "split": 0.0005, "inject": MODEL.p}


@cache
def exact_share(source, first, second):
    """P(the second decoder fails | the first does). Their luck is independent."""
    errors, chance = every_error(MODEL, P[source])
    if source == "inject":  # A support counts by its chance to occur, whatever else does.
        supports = {*supports_of(brute_force_sets(MODEL, 4, 5), 4), *((k,) for k in range(MODEL.num_faults))}
        chance = np.array([MODEL.probability[e].prod() * (tuple(e) in supports) for e in errors])
    weight = chance * failure_chances(MODEL, first)
    return weight @ failure_chances(MODEL, second) / weight.sum()


def measured(source, first, second, seed):
    if source == "inject":
        run = demts.inject(catalogue(MODEL), SUMMED[first], seed=seed, context=ONE)
    else:
        options = {"split": True, "precision": 0.2} if source == "split" else {"max_errors": 60}
        run = demts.monte_carlo(
            demts.dem_build(MODEL), SUMMED[first], p=[P[source]], seed=seed, shrink=0, context=ONE, **options
        )
    repeats = 8 if first == second else None
    (row,) = demts.replay(run, SUMMED[second], p=P[source], repeats=repeats, seed=seed, context=ONE)
    return row["failing_share"], row["failing_share_stderr"]


def calibrate(source, first, second, seeds, mapper=map):
    share, stderr = np.transpose(
        list(mapper(partial(measured, source, first, second), range(2000, 2000 + seeds)))
    )
    exact, noise = exact_share(source, first, second), share.std() / seeds**0.5
    coverage, bars = np.mean(abs(share - exact) <= 1.96 * stderr), np.sqrt(np.mean(stderr**2)) / share.std()
    print(
        f"\n{source}, {first} then {second}: exact {exact:.4f}, mean {share.mean():.4f} ± {noise:.4f}, "
        f"coverage {coverage:.1%}, error bars/spread {bars:.2f}"
    )
    assert (
        0.02 < exact < 0.98 and abs(share.mean() - exact) < 3.5 * noise + 0.003
    )  # The exact sum is sampled.
    return coverage, bars


def test_a_few_seeds():
    coverage, bars = calibrate("split", "minsum", "relay", 24)
    assert coverage >= 0.8 and 0.65 < bars < 1.6


@pytest.mark.slow
@pytest.mark.parametrize("source", P)
@pytest.mark.parametrize("first, second", [("minsum", "relay"), ("relay", "minsum"), ("relay", "relay")])
def test_many_seeds(source, first, second):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        assert calibrate(source, first, second, 200, pool.map)[0] >= 0.9
