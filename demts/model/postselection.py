"""Which shots are discarded, and which observables can fail. This turns the flags into a model's fields."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np
import stim

from demts.errors import DemtsError, require
from demts.model.circuit import counted
from demts.model.model import Model
from demts.model.symmetry import respecting
from demts.sparse import Array

# Detectors or observables are chosen by a flag's text or by their numbers. None means that no flag is given.
Which = str | Iterable[int] | None

# A detector with such a tag was probably meant to be post-selected, so it gets a note if it is not.
_MARKING_TAG = re.compile(r"post[-_ ]?select", re.I)
# Chromobius reads these fourth coordinates as colours, and a colour code uses at least three of them. Fourth
# coordinates that look like that do not mark post-selection, so they get no note.
_COLOURS = frozenset(range(-1, 6))
_FEWEST_COLOURS = 3
# An error message lists these forms of --postselect-detectors.
_DETECTOR_FORMS = "all, coord4, tag:NAME or a list such as 0,3,7-9"


class Judging(TypedDict, total=False):
    """The keyword arguments for post-selection that every function which makes a model takes.

    Each is its flag's text, or a list of numbers. Detectors and observables are numbered as in the input.
    """

    postselect_detectors: Which
    postselect_observables: Which
    keep_observables: Which


class Marks(NamedTuple):
    """What an input says of its detectors and observables, by which the flags can choose among them."""

    num_detectors: int
    num_observables: int
    fourth: dict[int, float]  # This has the fourth coordinate of each detector that has one.
    tagged: dict[str, list[int]]  # This has the detectors with each tag.

    @staticmethod
    def of(source: stim.Circuit | stim.DetectorErrorModel | Model) -> Marks:
        """Read the marks of a circuit, a DEM or a model. A model has no coordinates or tags."""
        shape = source.num_detectors, source.num_observables
        if isinstance(source, Model):
            return Marks(*shape, {}, {})
        coordinates = source.get_detector_coordinates()
        tagged: dict[str, list[int]] = {}
        for detector, tag in _tags(source):
            if tag:
                tagged.setdefault(tag, []).append(detector)
        return Marks(*shape, {k: place[3] for k, place in coordinates.items() if len(place) > 3}, tagged)

    @property
    def by_fourth(self) -> list[int]:
        """The detectors with a non-zero fourth coordinate, in ascending order."""
        return sorted(detector for detector, value in self.fourth.items() if value)


def _tags(source: stim.Circuit | stim.DetectorErrorModel) -> Iterator[tuple[int, str]]:
    if isinstance(source, stim.DetectorErrorModel):
        declared = (item for item in source.flattened() if item.type == "detector")
        yield from ((target.val, item.tag) for item in declared for target in item.targets_copy())
    elif any(op.tag for op, _ in counted(source)):
        yield from enumerate(op.tag for op in source.flattened() if op.name == "DETECTOR")


def _listed(which: Which, flag: str, count: int, forms: str = "a list such as 0,3,7-9") -> list[int]:
    """Give the ascending numbers that a flag names. Refuse any that is not below `count`."""
    if which is None:
        return []
    if isinstance(which, str):
        parts = [re.fullmatch(r"\s*(\d{1,18})(?:-(\d{1,18}))?\s*", part) for part in which.split(",")]
        spans = [(int(part[1]), int(part[2] or part[1])) for part in parts if part]
        is_list = len(spans) == len(parts) and all(first <= last for first, last in spans)
        require(is_list, f"{flag} takes {forms}, not {which!r}")
    else:
        spans = [(number, number) for number in map(operator.index, which)]
    what = flag.rpartition("-")[2]
    for number in (end for span in spans for end in span):
        require(0 <= number < count, f"{flag} names {number}, and there are {count} {what}, counted from 0")
    return sorted({number for first, last in spans for number in range(first, last + 1)})


def _detectors(which: Which, marks: Marks) -> list[int]:
    flag = "--postselect-detectors"
    word = which if isinstance(which, str) else ""
    if word == "all":
        return list(range(marks.num_detectors))
    if word == "coord4":
        require(marks.by_fourth, f"{flag} coord4: no detector has a non-zero fourth coordinate")
        return marks.by_fourth
    if word.startswith("tag:"):
        if (tag := word.removeprefix("tag:")) not in marks.tagged:
            others = ", ".join(list(marks.tagged)[:8]) or "none"
            raise DemtsError(f"{flag} {word}: no detector has that tag (their tags: {others})")
        return sorted(set(marks.tagged[tag]))
    return _listed(which, flag, marks.num_detectors, _DETECTOR_FORMS)


def _unused_mark_notes(marks: Marks, chosen: list[int]) -> Iterator[str]:
    """Yield a note for each mark that suggests post-selection on detectors which are not among `chosen`."""
    values = set(marks.fourth.values())
    are_colours = values <= _COLOURS and len(values) >= _FEWEST_COLOURS
    kinds = [] if are_colours else [("a non-zero fourth coordinate", "coord4", marks.by_fourth)]
    kinds += [
        (f"the tag {t}", f"tag:{t}", some) for t, some in marks.tagged.items() if _MARKING_TAG.search(t)
    ]
    for mark, word, detectors in kinds:
        if left := set(detectors).difference(chosen):
            yield (
                f"{len(left)} detectors have {mark}, which can mark post-selection, and discard no shot "
                f"(set --postselect-detectors {word})"
            )


class Choice(NamedTuple):
    """The flags of post-selection, as ascending lists of numbers, with notes for the user."""

    detectors: list[int]  # These detectors are post-selected.
    observables: list[int]  # These observables are post-selected.
    kept: list[int]  # Only these observables can fail. An empty list sets no such limit.
    notes: list[str]

    @staticmethod
    def of(
        marks: Marks,
        postselect_detectors: Which = None,
        postselect_observables: Which = None,
        keep_observables: Which = None,
    ) -> Choice:
        """Read the flags for an input with these marks. Refuse flags that conflict or are out of range."""
        detectors = _detectors(postselect_detectors, marks)
        observables = _listed(postselect_observables, "--postselect-observables", marks.num_observables)
        kept = _listed(keep_observables, "--keep-observables", marks.num_observables)
        require(kept or keep_observables is None, "--keep-observables needs at least one observable")
        for both in set(observables) & set(kept):
            raise DemtsError(f"observable {both} cannot be post-selected and kept: a discard is no failure")
        require(
            not observables or len(observables) < marks.num_observables,
            "--postselect-observables names every observable, so none is left to fail",
        )
        return Choice(detectors, observables, kept, list(_unused_mark_notes(marks, detectors)))

    def among(self, detectors: Array, observables: Array) -> Choice:
        """Renumber the choice for a model that keeps only these detectors and observables, both ascending."""
        for lost in set(self.observables + self.kept).difference(observables.tolist()):
            raise DemtsError(f"--basis drops observable {lost}, which another flag names")
        return Choice(
            np.searchsorted(detectors, self.detectors).tolist(),
            np.searchsorted(observables, self.observables).tolist(),
            np.searchsorted(observables, self.kept).tolist(),
            self.notes,
        )

    def applied(self, model: Model) -> Model:
        """Give the model with this choice, and with only those generators of its symmetry that respect it."""
        model = replace(
            model,
            postselected_detectors=tuple(self.detectors),
            postselected_observables=tuple(self.observables),
            kept_observables=tuple(self.kept),
            notes=(*model.notes, *self.notes),
        )
        return replace(model, symmetry=respecting(model)) if any(model.judging) else model
