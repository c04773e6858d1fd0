"""What differs between two runs that are set against each other, beyond the key that is being compared."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from demts.analysis.points import RUN_KEYS, Point, shown
from demts.model.belief import counterparts
from demts.model.circuit import probabilities_at
from demts.model.model import Model
from demts.model.names import ROUNDS_KEYS
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.stream.identities import may_be_same, on_any_model

# Probabilities count as equal within this relative tolerance, as a file may have rounded them.
_TOLERANCE = 1e-5
# Two runs discard alike if the shares discarded, and those kept, are equal within this relative tolerance.
_LIKE_DISCARDS = 0.1


def _are_identical(one: Model, other: Model) -> bool:
    """Tell whether two models have the same faults in the same order, from the same circuit or DEM."""
    ours, theirs = ((*each.detectors, *each.observables, each.probability) for each in (one, other))
    is_same_source = (one.p, one.circuit, one.decomposed) == (other.p, other.circuit, other.decomposed)
    return is_same_source and all(map(np.array_equal, ours, theirs))


def is_one_model(one: Model, other: Model) -> bool:
    """Tell whether a shot of one model is a shot of the other, and is decoded and judged in the same way."""
    first, second = one.believed or one, other.believed or other
    return _are_identical(one, other) and _are_identical(first, second) and one.judging == other.judging


def _have_same_faults(one: Model, other: Model, ps: tuple[float, float]) -> bool:
    """Tell whether two models have the same faults in any order, each as likely at its own one of `ps`."""
    if ps[0] == ps[1] and _are_identical(one, other):  # This spares a grid's many pairs the search below.
        return True
    if (one.num_detectors, one.num_faults) != (other.num_detectors, other.num_faults):
        return False
    twins = counterparts(one, other)
    return bool(twins.min() >= 0) and np.allclose(
        probabilities_at(one, ps[0]), probabilities_at(other, ps[1])[twins], _TOLERANCE, 0
    )


def is_same_noise(a: Point, b: Point) -> bool:
    """Tell whether two points' shots had the same faults with the same probabilities."""
    p = float(a.keys["p"] or 0)
    return _have_same_faults(a.header.model, b.header.model, (p, p))


def _have_same_belief(one: Model, other: Model) -> bool:
    first, second = one.believed, other.believed
    return first is None or second is None or _have_same_faults(first, second, (first.p, second.p))


def in_runs(key: str, a: Point, b: Point) -> Iterator[str]:
    """Name what differs in what was run, although the points' keys are the same for it."""
    one, other = a.header.model, b.header.model
    shares_model = key in RUN_KEYS  # Any other key names a model, so the two are meant to differ.
    if shares_model and one.num_detectors != other.num_detectors:
        yield f"the circuit or model, with {one.num_detectors} and {other.num_detectors} detectors"
    elif shares_model and not is_same_noise(a, b):
        yield "the circuit or model, in its faults or its noise"
    # The numbers of detectors and observables mean nothing across models, so only their use is compared.
    for what, ours, theirs in zip(
        ("post-selection on detectors", "post-selection on observables", "the kept observables"),
        one.judging,
        other.judging,
    ):
        if ours != theirs and (shares_model or not (ours and theirs)):
            yield what
    if not shares_model and one.halved != other.halved:
        yield "the bases of the detectors"
    if shares_model and key != "priors" and not _have_same_belief(one, other):
        yield "the believed model"
    identities = (each.header.identity for each in (a, b))
    if key != "decoder" and not may_be_same(*(identities if key == "run" else map(on_any_model, identities))):
        yield "the decoder, which was edited"


def discards_more(one: Point, other: Point) -> bool:
    """Tell whether a run clearly discards more shots than another, which alone may lower its rate."""
    ours, theirs = one.rates.discards, other.rates.discards
    if not one.run.may_discard or not other.run.may_discard or ours is None or theirs is None:
        return one.run.may_discard and not other.run.may_discard
    gap = ours.mean - theirs.mean
    least = _LIKE_DISCARDS * min(theirs.mean, 1 - theirs.mean)
    return gap > max(least, math.hypot(ours.mean - ours.low, theirs.high - theirs.mean))


def in_judging(one: Decoder | None, other: Decoder | None) -> Iterator[str]:
    """Say so if one decoder fails by not converging, and the other is judged by its prediction alone."""
    for strict, lenient in (one, other), (other, one):
        if strict and lenient and strict.can(Can.GIVE_UP) and not lenient.can(Can.CORRECT):
            yield f"what counts as a failure: {lenient.name} only predicts, so it cannot fail to converge"


def in_names(key: str, a: Point, b: Point) -> Iterator[str]:
    """Name each other key that differs. Rounds may grow with the distance, as rates are per round."""
    exempt = (key, "run", *(() if key in RUN_KEYS else ROUNDS_KEYS))
    for other in a.keys | b.keys:
        first, second = a.keys.get(other), b.keys.get(other)
        is_unknown = other == "basis" and not (first and second)  # A DEM does not tell its basis.
        if other not in exempt and first != second and not is_unknown:
            yield f"{other} {shown(first)} → {shown(second)}"
