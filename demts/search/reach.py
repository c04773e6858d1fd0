"""Warnings for a catalogue that is bound to miss its model's failures."""

from __future__ import annotations

from demts.model.model import Model
from demts.stream.records import Header


def is_mostly_graphlike(model: Model) -> bool:
    """Tell whether most of the noise, by probability, flips at most two detectors.

    The failures of such a model are chains, and a chain has leaves.
    """
    return bool(model.probability[model.degrees <= 2].sum() > model.probability.sum() / 2)


def blind_spots(header: Header, empty: bool) -> list[str]:
    """Give warnings of what this stream's catalogue must miss. `empty` says that it has no sets."""
    search, measured = header.search, any(sampling.precision for sampling in header.samplings)
    split = "" if measured else "; monte-carlo --split measures the whole rate"
    if search is None:
        return []
    leaves = "" if search.leaves else "lets-expand --leaves, or "
    if empty:
        kind = "the sets in this range" if search.leaves else "leafless sets"
        return [
            f"the catalogue is empty: no set has a ≤ {search.a_max} and b ≤ {search.b_max}, so {kind} miss "
            f"this model's failures; widen it with {leaves}lets-cycles --a-max and --b-max{split}"
        ]
    if is_mostly_graphlike(header.model) and not search.leaves:
        return [
            "the model is mostly graphlike, so leafless sets miss its failures, which are chains: "
            f"lets-expand --leaves lists those{split}"
        ]
    return []
