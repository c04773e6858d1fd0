"""The detector error model as a value."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from demts import limits
from demts.errors import require
from demts.model.group import Group
from demts.sparse import Array, Ragged

Signature = tuple[tuple[int, ...], tuple[int, ...]]  # a fault's detectors and observables
# Streams keep this note, and readers look for it, so its words must not change.
APPROXIMATE = "disjoint errors in the circuit were treated as independent"
APPROXIMATE_WARNING = (
    f"{APPROXIMATE}, so the model's figures can be far too high or too low: "
    "only plain monte-carlo samples the circuit itself"
)


@dataclass(frozen=True, eq=False)
class Model:
    """Independent faults, each flipping some detectors and observables."""

    name: str
    num_detectors: int
    num_observables: int
    detectors: Ragged  # of each fault, ascending
    observables: Ragged
    probability: Array
    p: float  # the physical error rate at which `probability` holds
    rounds: int | None = None
    circuit: str | None = None
    decomposed: str | None = None  # a DEM's own text, unless it is just what `dem_text` would write
    # One row per generator of the symmetry group: the image of each fault, then of each detector.
    symmetry: Array = field(default_factory=lambda: np.zeros((0, 0), np.int32))
    notes: tuple[str, ...] = ()  # what was assumed; repeated with every result
    believed: Model | None = None  # what decoders are built from, if not from this model
    memory_basis: str | None = None  # of a circuit with detectors of both bases: that of all its observables
    halved: bool = False  # the other basis's detectors were dropped
    postselected_detectors: tuple[int, ...] = ()  # a shot in which one fires is discarded,
    postselected_observables: tuple[int, ...] = ()  # as is one in which one of these is mispredicted
    kept_observables: tuple[int, ...] = ()  # if there are any, only these can fail

    @property
    def num_faults(self) -> int:
        return len(self.probability)

    @property
    def approximate(self) -> bool:
        """The circuit has errors that exclude each other, as an erasure's outcomes do."""
        return APPROXIMATE in self.notes and self.circuit is not None

    @property
    def judging(self) -> tuple[tuple[int, ...], ...]:
        """All that decides whether a shot fails, beyond its faults and the decoder's answer."""
        return self.postselected_detectors, self.postselected_observables, self.kept_observables

    @property
    def postselects(self) -> bool:
        return bool(self.postselected_detectors or self.postselected_observables)

    @cached_property
    def fallible(self) -> list[int]:
        """The observables that can fail."""
        others = set(range(self.num_observables)).difference(self.postselected_observables)
        return sorted(self.kept_observables or others)

    @cached_property
    def fallible_words(self) -> Array:
        return self._words(Ragged.from_lists([self.fallible]))[0]

    @cached_property
    def postselected_words(self) -> Array:
        return self._words(Ragged.from_lists([self.postselected_observables]))[0]

    @cached_property
    def _is_postselected(self) -> Array:
        return np.isin(np.arange(self.num_detectors), self.postselected_detectors)

    def discards(self, syndromes: Ragged) -> Array:
        """Which syndromes hold a post-selected detector."""
        if not self.postselected_detectors:
            return np.zeros(syndromes.size, bool)
        running = np.append(0, np.cumsum(self._is_postselected[syndromes.items]))
        return np.diff(running[syndromes.start]) > 0

    @cached_property
    def telling_text(self) -> str:
        """The circuit, or a DEM that has more than these faults: hints, tags, coordinates or equal errors."""
        dem = self.decomposed or ""
        has_more = re.search(r"[\^\[{]|detector\(", dem) or dem.count("error(") != self.num_faults
        return self.circuit or (dem if has_more else "")

    @cached_property
    def degrees(self) -> Array:
        return self.detectors.lengths()

    @cached_property
    def checks(self) -> Ragged:
        """The faults of each detector."""
        return self.detectors.transpose(self.num_detectors)

    @cached_property
    def group(self) -> Group:
        return Group.generate(self.symmetry, self.num_faults, self.num_detectors)

    @cached_property
    def observable_words(self) -> Array:
        """The observables of each fault as a row of 64-bit words."""
        return self._words(self.observables)

    def _words(self, observables: Ragged) -> Array:
        return observables.bits(8 * max(1, -(-self.num_observables // 64))).view(np.int64)

    def flips(self, errors: Ragged) -> Array:
        """The observables that each set of faults flips, as rows of words."""
        running = np.zeros((len(errors.items) + 1, self.observable_words.shape[1]), np.int64)
        np.bitwise_xor.accumulate(self.observable_words[errors.items], axis=0, out=running[1:])
        return running[errors.start[1:]] ^ running[errors.start[:-1]]

    def are_harmful(self, errors: Ragged) -> Array:
        """Which sets of faults flip an observable that can fail."""
        return np.count_nonzero(self.flips(errors) & self.fallible_words, axis=1) > 0

    def are_logical(self, errors: Ragged) -> Array:
        """Which sets of faults flip such an observable, and no detector."""
        checks = self.detectors.take(errors.items)
        cells, counts = np.unique(errors.owners()[checks.owners()] << 32 | checks.items, return_counts=True)
        return self.are_harmful(errors) & ~np.isin(np.arange(errors.size), cells[counts % 2 == 1] >> 32)

    def pieces(self, faults: Iterable[int]) -> list[list[int]]:
        """A set's connected parts, each ascending."""
        parts: list[tuple[set[int], list[int]]] = []
        for fault in faults:
            checks, held = set(self.detectors.row(fault).tolist()), [fault]
            touched = [part for part in parts if part[0] & checks]
            parts = [part for part in parts if not part[0] & checks]
            parts.append((checks.union(*(c for c, _ in touched)), sum((f for _, f in touched), held)))
        return sorted(sorted(part) for _, part in parts)

    def signatures(self) -> list[Signature]:
        return list(zip(map(tuple, self.detectors.lists()), map(tuple, self.observables.lists())))

    def matrices(self) -> tuple[Any, Any]:
        """H and L as scipy sparse matrices with a column per fault."""
        from scipy.sparse import csc_matrix

        checks, observables = (
            csc_matrix(
                (np.ones(len(rows.items), np.uint8), rows.items, rows.start), (height, self.num_faults)
            )
            for rows, height in (
                (self.detectors, self.num_detectors),
                (self.observables, self.num_observables),
            )
        )
        return checks, observables

    def check_belief(self, believed: Model) -> None:
        ours, theirs = (
            f"{m.num_detectors} detectors and {m.num_observables} observables" for m in (self, believed)
        )
        require(
            ours == theirs, f"the believed model has {theirs}, and the true one has {ours}: they must match"
        )

    def check(self) -> None:
        """Refuse anything that a kernel could not index safely."""
        n, m = self.num_faults, self.num_detectors
        limits.model_shape(m, n, self.num_observables)
        require(n > 0, "the model has no faults")
        require(self.probability.ndim == 1, "the probabilities are not a list")
        require(
            np.all((self.probability > 0) & (self.probability < 0.5)), "a probability is outside (0, 0.5)"
        )
        require(0 < self.p < 1, f"p must lie between 0 and 1, not {self.p}")
        require(self.rounds is None or self.rounds > 0, f"rounds must be at least 1, not {self.rounds}")
        for what, rows, width in (
            ("detector", self.detectors, m),
            ("observable", self.observables, self.num_observables),
        ):
            require(rows.size == n, f"the {what} lists do not match the faults")
            check_rows(rows, width, what)
        for chosen, count in zip(self.judging, (m, self.num_observables, self.num_observables)):
            require(
                list(chosen) == sorted(set(chosen)) and all(0 <= number < count for number in chosen),
                "a post-selected or kept index is out of range, or out of order",
            )
        if self.believed is not None:
            require(self.believed.believed is None, "a believed model has a belief of its own")
            self.check_belief(self.believed)
            self.believed.check()
        for generator in self.symmetry:
            require(
                generator.shape == (n + m,) and generator.dtype.kind != "f", "a symmetry has the wrong shape"
            )
            faults, detectors = generator[:n].astype(np.int64), generator[n:].astype(np.int64)
            for image in faults, detectors:
                require(np.array_equal(np.sort(image), np.arange(len(image))), "a symmetry is no permutation")
            moved = Ragged(self.detectors.start, detectors[self.detectors.items]).sorted()
            require(
                all(map(np.array_equal, moved, self.detectors.take(faults)))
                and np.allclose(self.probability[faults], self.probability, rtol=1e-6, atol=0),
                "a symmetry does not preserve the model",
            )


def check_rows(rows: Ragged, width: int, what: str) -> None:
    require(
        np.all((rows.items >= 0) & (rows.items < width)), f"a {what} index is out of range (0 to {width - 1})"
    )
    require(
        np.all(np.diff(rows.owners() << 32 | rows.items) > 0), f"{what} indices are repeated or out of order"
    )
