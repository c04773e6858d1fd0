"""The true noise as channels, of whose outcomes at most one occurs.

A DEM has to treat the outcomes of an erasure as independent errors, and that is what decoders are told. Shots
and sums of probabilities use the channels, which are read from the model's circuit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import stim

from demts.errors import require
from demts.hashing import derive, uniform
from demts.jit import kernel
from demts.model.circuit import (
    analyse,
    applications,
    counted,
    instruction,
    parse_circuit,
    probabilities_at,
    scaled_circuit,
    targets_text,
)
from demts.model.dem import merge, signature
from demts.model.model import TOLERANCE, Model, Signature
from demts.sparse import Array, Ragged

# These instructions can have outcomes that exclude each other. `E` opens a chain that `_ELSE` continues.
_ELSE, _ONE_QUBIT = "ELSE_CORRELATED_ERROR", "PAULI_CHANNEL_1"
_DISJOINT = (_ELSE, _ONE_QUBIT, "PAULI_CHANNEL_2", "HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")
# A channel that is sure to fire is taken to stay quiet with this chance, which keeps its odds finite.
_LEAST_QUIET = 1e-15


class Channels(NamedTuple):
    """Independent channels, each of which gives at most one fault. Two equal faults cancel.

    An *outcome* is a fault that a channel can give. An independent fault is a channel with one outcome.
    """

    sources: Ragged  # Row i lists the channels that can give fault i, so each item is an outcome.
    chance: Array  # This is the probability of each outcome.

    @staticmethod
    def independent(probability: Array) -> Channels:
        """Give a channel for each fault."""
        return Channels(Ragged.from_matrix(np.arange(len(probability))[:, None]), probability)

    @property
    def are_faults(self) -> bool:
        """Whether each fault is a channel by itself, so that the faults are independent."""
        return bool(self.sources.size == len(self.chance) == self.sources.items.max() + 1)

    def by_channel(self, values: Array) -> Array:
        """Add up a value for each outcome over each channel."""
        return np.bincount(self.sources.items, values)

    def by_fault(self, values: Array) -> Array:
        """Add up a value for each outcome over each fault."""
        return np.bincount(self.sources.owners(), values)

    @property
    def quiet(self) -> Array:
        """The chance that each channel gives no fault."""
        return np.maximum(_LEAST_QUIET, 1 - self.by_channel(self.chance))

    @property
    def odds(self) -> Array:
        """The chance of each outcome, over the chance that its channel gives no fault."""
        return self.chance / self.quiet[self.sources.items]

    @property
    def sole_source(self) -> Array:
        """For each fault, the one channel that can give it. If there are several, a number of its own."""
        first = self.sources.items[self.sources.start[:-1]]
        return np.where(self.sources.lengths() == 1, first, -1 - np.arange(len(first)))

    def products(self, supports: Array, factors: Array) -> Array:
        """Give the product of each support's factors, summed over all ways to draw it from distinct channels.

        `supports` has the shape [support, weight], and `factors` has a value for each outcome.
        """
        if self.are_faults:
            return factors[supports].prod(axis=1)
        sums, weight = np.zeros(len(supports)), supports.shape[1]
        scratch = _Scratch(np.full(len(self.quiet), -1), np.zeros(weight), np.zeros(1 << weight))
        _sum_assignments(self.sources, factors, supports.astype(np.int64), scratch, sums)
        return sums

    def are_kept_by(self, image: Array) -> bool:
        """Tell whether a permutation of the faults takes each channel to one with the same chances.

        Each channel is known by the sum of its chances, with a random weight for each fault.
        """
        weights, faults = 1 + uniform(derive(np.arange(len(image)))), self.sources.owners()
        before, after = (np.sort(self.by_channel(self.chance * w[faults])) for w in (weights, weights[image]))
        return np.allclose(before, after, TOLERANCE, 0)

    def surely_discarding(self, model: Model) -> Array:
        """Tell for each channel whether all its outcomes fire a post-selected detector that no other can."""
        checks = model.detectors.take(self.sources.owners())
        outcome = checks.owners()
        pairs = np.unique(checks.items.astype(np.int64) << 32 | self.sources.items[outcome])
        is_private = np.bincount(pairs >> 32, minlength=model.num_detectors) == 1
        is_telling = is_private[checks.items] & np.isin(checks.items, model.postselected_detectors)
        return self.by_channel(np.bincount(outcome, is_telling, len(self.chance)) == 0) == 0


def are_possible(sole_source: Array, supports: Array) -> Array:
    """Tell for each row of faults whether no two of them have to come from one channel."""
    return (np.diff(np.sort(sole_source[supports], axis=1), axis=1) != 0).all(axis=1)


class _Scratch(NamedTuple):
    """The working arrays of `_sum_assignments`."""

    last_use: Array  # For each channel, this is the last support that took it into account.
    factors: Array  # These are the present channel's factors for the support's faults.
    sums: Array  # For each subset of the support, as a bit mask, this is the sum over the channels so far.


@kernel
def _sum_assignments(sources: Ragged, factors: Array, supports: Array, scratch: _Scratch, out: Array) -> None:
    weight, sums = supports.shape[1], scratch.sums
    for row in range(len(out)):
        for subset in range(len(sums)):
            sums[subset] = subset == 0
        for fault in supports[row]:
            for outcome in range(sources.start[fault], sources.start[fault + 1]):
                channel = sources.items[outcome]
                if scratch.last_use[channel] == row:
                    continue
                scratch.last_use[channel] = row
                for k in range(weight):
                    scratch.factors[k] = 0.0
                    for other in range(sources.start[supports[row, k]], sources.start[supports[row, k] + 1]):
                        scratch.factors[k] += factors[other] * (sources.items[other] == channel)
                # Larger subsets go first, so that the channel gives each of them only one more fault.
                for subset in range(len(sums) - 1, 0, -1):
                    for k in range(weight):
                        if subset >> k & 1:
                            sums[subset] += sums[subset ^ 1 << k] * scratch.factors[k]
        out[row] = sums[len(sums) - 1]


@cache
def _has_independent_form(arguments: tuple[float, ...]) -> bool:
    """Tell whether stim can write a one-qubit Pauli channel exactly as independent errors."""
    return not analyse(stim.Circuit(instruction(_ONE_QUBIT, arguments, "0")))[1]


def _is_disjoint(op: stim.CircuitInstruction) -> bool:
    if op.name == _ONE_QUBIT:
        return not _has_independent_form(tuple(op.gate_args_copy()))
    return op.name in _DISJOINT


def _tagged_lines(circuit: stim.Circuit) -> Iterator[str]:
    """Yield the circuit's lines, in which only a channel's errors have a tag: its number, and any more.

    stim adds up the equal outcomes of one instruction. Errors that are written apart get tags that differ
    after a space, or it would merge them as independent ones.
    """
    channel, quiet = 0, 1.0
    for line, op in enumerate(circuit.flattened()):
        arguments = op.gate_args_copy()
        if op.name in ("E", _ELSE):
            if op.name == "E":
                channel, quiet = channel + 1, 1.0
            yield instruction(f"E[{channel} {line}]", [quiet * arguments[0]], targets_text(op))
            quiet *= 1 - arguments[0]
        elif not _is_disjoint(op):
            yield instruction(op.name, arguments, targets_text(op))
        else:
            for targets, _ in applications(op):
                channel += 1
                if op.name == _ONE_QUBIT:
                    for pauli, chance in zip("XYZ", arguments):
                        yield instruction(f"{pauli}_ERROR[{channel} {pauli}]", [chance], targets)
                else:
                    yield instruction(f"{op.name}[{channel}]", arguments, targets)


def _of_circuit(model: Model, circuit: stim.Circuit) -> Channels:
    """Read the channels of the model's circuit, or of a copy with other noise strengths."""
    outcomes = defaultdict[tuple[int, Signature], float](float)
    others = []
    for error in analyse(stim.Circuit("\n".join(_tagged_lines(circuit))))[0].flattened():
        if error.type == "error" and any(flipped := signature(error.targets_copy())):
            if error.tag:
                outcomes[int(error.tag.split()[0]), flipped] += error.args_copy()[0]
            else:
                others.append((flipped, error.args_copy()[0]))
    numbers = {flipped: fault for fault, flipped in enumerate(model.signatures())}
    # A fault that only rounding gave the model is gone at another p.
    gone = numbers.keys() - {flipped for _, flipped in outcomes} - (independent := merge(others)).keys()
    independent |= dict.fromkeys(sorted(gone), 0.0)
    outcomes.update({(-k, flipped): chance for k, (flipped, chance) in enumerate(independent.items())})
    require(
        numbers.keys() == {flipped for _, flipped in outcomes},
        "the model's circuit does not match its faults",
    )
    faults = np.array([numbers[flipped] for _, flipped in outcomes])
    channels = np.unique([channel for channel, _ in outcomes], return_inverse=True)[1]
    chance = np.array(list(outcomes.values()))[np.argsort(faults, kind="stable")]
    return Channels(Ragged.from_pairs(faults, channels, model.num_faults), chance)


# The result is cached because a large circuit takes seconds, and a run asks for each p more than once.
@lru_cache(maxsize=64)
def channels_at(model: Model, p: float) -> Channels:
    """Give the model's true noise at the physical error rate p, scaled as in `probabilities_at`."""
    probability = probabilities_at(model, p)
    if not model.approximate and any(name in (model.circuit or "") for name in _DISJOINT):
        circuit = scaled_circuit(parse_circuit(model.circuit or ""), p / model.p)
        if any(_is_disjoint(op) for op, _ in counted(circuit)):
            return _of_circuit(model, circuit)
    return Channels.independent(probability)
