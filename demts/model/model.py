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
from demts.sparse import Array, Ragged, sums

# A fault's signature is the detectors and the observables that it flips, each in ascending order.
Signature = tuple[tuple[int, ...], tuple[int, ...]]
# Probabilities count as equal within this relative tolerance, because stim's sums differ in the last bits
# between equivalent faults.
TOLERANCE = 1e-9
# A model has this note if its circuit has errors that exclude each other, as `channels` explains.
DISJOINT = (
    "the circuit's disjoint errors are treated as independent in the decoder's priors only: "
    "in every shot and rate, at most one outcome of a channel occurs"
)
# Up to version 3, streams had this note in its place, and their results are of independent faults. Readers
# look for it, so its words must not change.
APPROXIMATE = "disjoint errors in the circuit were treated as independent"
# This is the fuller warning that a user gets for a model with that note.
APPROXIMATE_WARNING = (
    f"{APPROXIMATE}, so the model's figures can be far too high or too low: "
    "only plain monte-carlo samples the circuit itself (run dem-build again for an exact model)"
)


@dataclass(frozen=True, eq=False)
class Model:
    """A detector error model: faults, each of which flips some detectors and observables.

    The faults are independent, unless the model's circuit has errors that exclude each other.

    Make one with `from_code`, `from_circuit`, `from_dem`, `from_matrix` or `from_file`.

    Attributes:
        name: The name that results are labelled with.
        num_detectors: The number of detectors, which are the rows of the check matrix H.
        num_observables: The number of observables, which are the rows of the matrix L.
        detectors: The detectors that each fault flips, ascending. `detectors.row(i)` gives those of fault i.
        observables: The observables that each fault flips, in the same form.
        probability: The probability of each fault.
        p: The physical error rate at which `probability` holds.
        rounds: The number of rounds of syndrome measurement, or None if it is unknown.
        circuit: The text of the stim circuit, if the model came from one.
        decomposed: The text of the DEM that the model came from, unless it is just what `dem_text` writes.
        symmetry: The generators of the symmetry group, with shape [generator, faults + detectors]. A row has
            the image of each fault, and then that of each detector.
        notes: What was assumed in making the model. The notes are repeated with every result.
        believed: The model that decoders are built from, or None if they are built from this one.
        memory_basis: "x" or "z" if the circuit has detectors of both bases and all its observables are of
            this one. Otherwise it is None.
        bases: A letter for each observable: its basis "x" or "z", or "-" if the circuit does not tell. It is
            None without a circuit, and in streams before version 5.
        halved: Whether `--basis` dropped detectors of the other basis.
        postselected_detectors: A shot is discarded if one of these detectors fires.
        postselected_observables: A shot is discarded if one of these observables is mispredicted.
        kept_observables: Only these observables can fail. If it is empty, all can that are not post-selected.
        column_faults: For a model of a matrix, each column's fault. It is -1 for one that was dropped, or
            merged into a likelier one. Streams do not hold it.
    """

    name: str
    num_detectors: int
    num_observables: int
    detectors: Ragged
    observables: Ragged
    probability: Array
    p: float
    rounds: int | None = None
    circuit: str | None = None
    decomposed: str | None = None
    symmetry: Array = field(default_factory=lambda: np.zeros((0, 0), np.int32))
    notes: tuple[str, ...] = ()
    believed: Model | None = None
    memory_basis: str | None = None
    halved: bool = False
    postselected_detectors: tuple[int, ...] = ()
    postselected_observables: tuple[int, ...] = ()
    kept_observables: tuple[int, ...] = ()
    bases: str | None = None
    column_faults: Array | None = field(default=None, compare=False, repr=False)

    @property
    def num_faults(self) -> int:
        """The number of faults, which are the columns of the check matrix."""
        return len(self.probability)

    @property
    def approximate(self) -> bool:
        """Whether the model is from an earlier release, which took an erasure's outcomes as independent."""
        return APPROXIMATE in self.notes and self.circuit is not None

    @property
    def judging(self) -> tuple[tuple[int, ...], ...]:
        """The post-selected detectors, the post-selected observables and the kept observables.

        They are all that decides whether a shot fails, beyond its faults and the decoder's answer.
        """
        return self.postselected_detectors, self.postselected_observables, self.kept_observables

    @property
    def postselects(self) -> bool:
        """Whether any detector or observable is post-selected."""
        return bool(self.postselected_detectors or self.postselected_observables)

    @cached_property
    def fallible(self) -> list[int]:
        """The observables that can fail."""
        others = set(range(self.num_observables)).difference(self.postselected_observables)
        return sorted(self.kept_observables or others)

    @cached_property
    def fallible_words(self) -> Array:
        """The observables that can fail, as a bit mask in the form of a row of `observable_words`."""
        return self.words(Ragged.from_lists([self.fallible]))[0]

    @cached_property
    def postselected_words(self) -> Array:
        """The post-selected observables, as a bit mask in the form of a row of `observable_words`."""
        return self.words(Ragged.from_lists([self.postselected_observables]))[0]

    @cached_property
    def _is_postselected(self) -> Array:
        return np.isin(np.arange(self.num_detectors), self.postselected_detectors)

    def discards(self, syndromes: Ragged) -> Array:
        """Tell, for each syndrome, whether a post-selected detector is among those that it lists."""
        if not self.postselected_detectors:
            return np.zeros(syndromes.size, bool)
        running = np.append(0, np.cumsum(self._is_postselected[syndromes.items]))
        return np.diff(running[syndromes.start]) > 0

    @cached_property
    def telling_text(self) -> str:
        """The model's source text if it says more than the list of faults does, and otherwise "".

        That is the circuit, or else a DEM that has `^` hints, tags, coordinates, loops or equal errors.
        """
        dem = self.decomposed or ""
        has_more = re.search(r"[\^\[{]|detector\(", dem) or dem.count("error(") != self.num_faults
        return self.circuit or (dem if has_more else "")

    @cached_property
    def degrees(self) -> Array:
        """The number of detectors that each fault flips."""
        return self.detectors.lengths()

    @cached_property
    def checks(self) -> Ragged:
        """The faults that flip each detector, which are the rows of the check matrix."""
        return self.detectors.transpose(self.num_detectors)

    @cached_property
    def group(self) -> Group:
        """The symmetry group that `symmetry` generates, with all its elements listed."""
        return Group.generate(self.symmetry, self.num_faults, self.num_detectors)

    @cached_property
    def observable_words(self) -> Array:
        """The observables that each fault flips, as bits packed into int64, with shape [fault, word]."""
        return self.words(self.observables)

    def words(self, observables: Ragged) -> Array:
        """Pack each list of observables in the form of a row of `observable_words`."""
        return observables.bits(8 * max(1, -(-self.num_observables // 64))).view(np.int64)

    def flips(self, errors: Ragged) -> Array:
        """Give the observables that each set of faults flips, as packed bits with shape [set, word]."""
        return errors.xor_of(self.observable_words)

    def are_harmful(self, errors: Ragged) -> Array:
        """Tell, for each set of faults, whether it flips an observable that can fail."""
        return np.count_nonzero(self.flips(errors) & self.fallible_words, axis=1) > 0

    def are_logical(self, errors: Ragged) -> Array:
        """Tell, for each set of faults, whether it flips an observable that can fail, and no detector."""
        return self.are_harmful(errors) & (sums(errors, self.detectors).lengths() == 0)

    def pieces(self, faults: Iterable[int]) -> list[list[int]]:
        """Split a set of faults into the pieces that shared detectors connect. Each is ascending."""
        parts: list[tuple[set[int], list[int]]] = []
        for fault in faults:
            checks, held = set(self.detectors.row(fault).tolist()), [fault]
            touched = [part for part in parts if part[0] & checks]
            parts = [part for part in parts if not part[0] & checks]
            parts.append((checks.union(*(c for c, _ in touched)), sum((f for _, f in touched), held)))
        return sorted(sorted(part) for _, part in parts)

    def logical_pieces(self, difference: Iterable[int]) -> list[list[int]]:
        """Give the connected pieces of error ⊕ answer that flip an observable. The others are harmless."""
        pieces = self.pieces(difference)
        return [
            piece for piece, logical in zip(pieces, self.are_logical(Ragged.from_lists(pieces))) if logical
        ]

    def signatures(self) -> list[Signature]:
        """Give the detectors and the observables that each fault flips, as a pair of tuples."""
        return list(zip(map(tuple, self.detectors.lists()), map(tuple, self.observables.lists())))

    def matrices(self) -> tuple[Any, Any]:
        """Give H [detector, fault] and L [observable, fault], as scipy sparse matrices in CSC form."""
        checks = self.detectors.matrix(self.num_detectors, np.uint8)
        return checks.T, self.observables.matrix(self.num_observables, np.uint8).T

    def check_belief(self, believed: Model) -> None:
        """Refuse a model for the decoders unless it has as many detectors and observables as this one."""
        ours, theirs = (
            f"{m.num_detectors} detectors and {m.num_observables} observables" for m in (self, believed)
        )
        require(
            ours == theirs, f"the believed model has {theirs}, and the true one has {ours}: they must match"
        )

    def check(self) -> None:
        """Refuse an invalid model, and above all one that a kernel could not index safely."""
        n, m = self.num_faults, self.num_detectors
        limits.model_shape(m, n, self.num_observables)
        require(n > 0, "the model has no faults")
        require(self.probability.ndim == 1, "the probabilities are not a list")
        require(
            np.all((self.probability > 0) & (self.probability <= 0.5)), "a probability is outside (0, 0.5]"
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
    """Refuse rows that are not strictly ascending indices below `width`. `what` names them in the message."""
    require(
        np.all((rows.items >= 0) & (rows.items < width)), f"a {what} index is out of range (0 to {width - 1})"
    )
    require(np.all(np.diff(rows.cells()) > 0), f"{what} indices are repeated or out of order")
