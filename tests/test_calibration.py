"""Splitting's samples against exact rates, over many seeds, with its stopping rule on."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pytest
from exact import (
    GUESSING_RELAY,
    SUMMED,
    UNEVEN,
    chain,
    hidden_flaw,
    majority_fails,
    shy_flaw,
    small,
    summed_matching_rate,
    summed_rate,
    toric,
    toric_fails,
    uneven,
)
from helpers import FIXTURES, ONE, catalogue, sampling_only

import demts

FLAWS = {"hidden flaw": (3e-6,), "hidden pair": (4e-4, 4e-4)}  # only splitting can find the second


@cache
def case(name):
    """A stream, a decoder, a p and the exact rate there."""
    if name == "chain":
        return list(demts.dem_build(chain(9, 0.01))), "minsum", 0.01, majority_fails(9, 0.01)
    if name == "short chain":
        return list(demts.dem_build(chain(5, 0.01))), "minsum", 0.01, majority_fails(5, 0.01)
    if name in FLAWS:
        model, decoder, truth = hidden_flaw(FLAWS[name])
        return list(demts.dem_build(model)), decoder, 0.01, truth
    if name == "shy pair":
        model, decoder, truth = shy_flaw()
        return list(demts.dem_build(model)), decoder, 0.01, truth
    if name in UNEVEN or name.startswith("uneven"):
        path = FIXTURES / "inputs" / f"{name}.dem"
        model = demts.from_file(path) if name in UNEVEN else uneven(int(name.split()[1]))
        return list(demts.dem_build(model)), "pymatching", model.p, summed_matching_rate(model)
    if name.startswith("toric"):
        d = int(name.split()[1])
        return list(demts.dem_build(toric(d))), "pymatching", 1e-5, toric_fails(d, 1e-5)
    model, kind = small(2), name.split()[0]
    decoder = GUESSING_RELAY if name == "relay that guesses" else SUMMED[kind]
    guided = "catalogue" in name
    stream = demts.inject(catalogue(model, 3), decoder) if guided else demts.dem_build(model)
    return list(stream), decoder, 0.0005, summed_rate(model, kind, 0.0005)


CASES = [
    "chain",
    *FLAWS,
    "relay with a catalogue",
    "shy pair",
    "minsum",
    "relay",
    "minsum with a catalogue",
    "relay that guesses",
    "escape that guesses",
]


@sampling_only()
def measured(name, precision, seed):
    """The total, its standard error and its interval, over the exact rate."""
    stream, decoder, p, truth = case(name)
    options = {"split": True, "precision": precision, "seed": seed, "shrink": 0, "context": ONE}
    (row,) = demts.floor(demts.monte_carlo(stream, decoder, p=[p], **options), [p])
    return [row[f"total{end}"] / truth for end in ("", "_stderr", "_low", "_high")]


def calibrate(name, seeds, precision, least_coverage, mapper=map):
    """Gives the mean over the exact rate, and the error bars over the spread of the totals."""
    total, stderr, low, high = np.transpose(list(mapper(partial(measured, name, precision), range(seeds))))
    coverage, noise = np.mean((low < 1) & (high > 1)), total.std() / seeds**0.5
    bars = np.sqrt(np.mean(stderr**2)) / total.std()
    print(
        f"\n{name}: rate {case(name)[3]:.2e}, mean/exact {total.mean():.3f} ± {noise:.3f}, "
        f"coverage {coverage:.1%}, error bars/spread {bars:.2f}"
    )
    assert coverage >= least_coverage and (stderr <= precision * total).all()
    return total.mean(), noise, bars


def is_unbiased(mean, noise, bars):
    return abs(mean - 1) < 3.5 * noise + 0.01 and 0.5 < bars < 2  # the exact sum samples a randomised decoder


def test_the_error_bars_match_the_spread_of_the_seeds():
    """Forty seeds show the spread to ±11%, so error bars that were halved or doubled would fail."""
    mean, noise, bars = calibrate("short chain", 40, 0.2, 0.85)
    assert is_unbiased(mean, noise, bars) and 0.7 < bars < 1.45


@pytest.mark.parametrize("name", [*FLAWS, "relay with a catalogue"])
def test_one_seed(name):
    total, stderr, _, _ = measured(name, 0.15, 0)
    assert abs(total - 1) < 3.5 * stderr + 0.01


@pytest.fixture(scope="module")
def every_core():
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        yield pool.map


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_many_seeds(name, every_core):
    assert is_unbiased(*calibrate(name, 40 if name.endswith("pair") else 200, 0.1, 0.9, every_core))


@pytest.mark.slow
@pytest.mark.parametrize("name", UNEVEN)
def test_uneven_noise(name, every_core):
    assert case(name)[3] == pytest.approx(UNEVEN[name], rel=0.002)
    assert is_unbiased(*calibrate(name, 40, 0.1, 0.9, every_core))


@pytest.mark.slow
def test_random_models_whose_probabilities_span_six_orders_of_magnitude(every_core):
    names = [f"uneven {seed}" for seed in range(50)]
    total, _, low, high = np.transpose(list(every_core(measured, names, [0.1] * 50, range(50))))
    coverage, noise = np.mean((low < 1) & (high > 1)), total.std() / 50**0.5
    print(f"\n50 uneven models: mean/exact {total.mean():.3f} ± {noise:.3f}, coverage {coverage:.1%}")
    assert coverage >= 0.9 and abs(total.mean() - 1) < 3.5 * noise + 0.01


@pytest.mark.slow
def test_error_bars_with_mcmc_moves(every_core):
    mean, noise, bars = calibrate("toric 6", 30, 0.2, 0.85, every_core)
    assert is_unbiased(mean, noise, bars) and 0.7 < bars < 1.4


@pytest.mark.slow
def test_coverage_at_depth(every_core):
    mean, _, _ = calibrate("toric 12", 100, 0.2, 0.9, every_core)
    assert abs(mean - 1) < 0.07
