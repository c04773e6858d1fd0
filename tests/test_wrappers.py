"""A wrapper is written once, outside the package, and then runs in every stage and over any decoder."""

import fallback
import numpy as np
import pytest
from exact import small
from helpers import ONE, catalogue, decode

import demts
from demts.registry.table import DECODERS

MODEL = small(2)
ERRORS = np.arange(2**MODEL.num_faults)[:, None] >> np.arange(MODEL.num_faults) & 1 > 0


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(DECODERS, "fallback", fallback.KIND)


def failing(errors):
    """What the wrapper should give, from its two parts by themselves."""
    errors = [np.flatnonzero(row).tolist() for row in errors]
    (first, by_first), (_, by_second) = (
        decode(MODEL, part, errors, threads=1) for part in (fallback.FIRST, fallback.SECOND)
    )
    return errors, np.where(first.status == 0, by_first, by_second), first.status != 0


@pytest.mark.parametrize("second", ["relay", "elms", "bposd"])
def test_it_gives_the_answers_of_its_parts_wherever_they_run(second, monkeypatch):
    monkeypatch.setattr(fallback, "SECOND", demts.Decoder(second))
    errors, expected, has_fallen_back = failing(ERRORS[ERRORS.sum(axis=1) == 3])
    assert np.array_equal(decode(MODEL, demts.Decoder("fallback"), errors)[1], expected)
    assert 0 < has_fallen_back.sum() < len(errors)


def test_it_runs_through_inject_and_splitting():
    p, light = 0.001, ERRORS[ERRORS.sum(axis=1) <= 5]
    stream = demts.inject(catalogue(MODEL, 3), "fallback", context=ONE)
    run = list(demts.monte_carlo(stream, p=[p], split=True, precision=0.05, context=ONE))
    (row,), chances = demts.floor(run, [p]), MODEL.probability * p / MODEL.p
    exact = np.where(light, chances, 1 - chances).prod(axis=1) @ failing(light)[1]
    assert row["total"] == pytest.approx(exact, rel=0.2) and 0 < row["lower_bound"] < 1.2 * exact
    assert demts.trace(run, 0) and row["blame_ambiguous"] is not None
