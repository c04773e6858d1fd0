"""Splitting against exact rates, over many seeds, with its stopping rule on."""

import numpy as np
import pytest
from exact import MINSUM, WEAK_RELAY, chain, hidden_flaw, majority_fails, small, summed_rate
from helpers import catalogue

import demts

ONE = demts.Context(1)


def case(name):
    """A stream, a decoder, a p and the exact rate there."""
    if name == "chain":
        return list(demts.dem_build(chain(9, 0.01))), "minsum", 0.01, majority_fails(9, 0.01)
    if name == "hidden flaw":
        model, decoder, truth = hidden_flaw()
        return list(demts.dem_build(model)), decoder, 0.01, truth
    model, kind = small(2), name.split()[0]
    decoder = {"minsum": MINSUM, "relay": WEAK_RELAY}[kind]
    guided = "catalogue" in name
    stream = demts.inject(catalogue(model, 3), decoder) if guided else demts.dem_build(model)
    return list(stream), decoder, 0.0005, summed_rate(model, kind, 0.0005)


CASES = ["chain", "hidden flaw", "minsum", "relay", "minsum with a catalogue", "relay with a catalogue"]


def calibrate(name, seeds, precision, least_coverage):
    stream, decoder, p, truth = case(name)
    rows = [
        demts.floor(
            demts.monte_carlo(
                stream, decoder, p=[p], split=True, precision=precision, seed=seed, cores=0, context=ONE
            ),
            [p],
        )[0]
        for seed in range(seeds)
    ]
    total, stderr, low, high = (
        np.array([row[f"total{end}"] for row in rows]) / truth for end in ("", "_stderr", "_low", "_high")
    )
    coverage, noise = np.mean((low < 1) & (high > 1)), total.std() / seeds**0.5
    print(f"\n{name}: rate {truth:.2e}, mean/exact {total.mean():.3f} ± {noise:.3f}, coverage {coverage:.1%}")
    assert abs(total.mean() - 1) < 3.5 * noise + 0.01  # the exact sum samples a randomised decoder
    assert coverage >= least_coverage
    assert 0.5 < np.sqrt(np.mean(stderr**2)) / total.std() < 2
    assert (stderr <= precision * total).all()


@pytest.mark.parametrize("name", CASES)
def test_a_few_seeds(name):
    if name == "hidden flaw":  # a rougher run draws too few roots to be sure of meeting it
        calibrate(name, 6, 0.1, 0.66)
    else:
        calibrate(name, 12, 0.2, 0.8)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_two_hundred_seeds(name):
    calibrate(name, 200, 0.1, 0.9)
