"""Conversion between stim's detector error models and `Model`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import stim

from demts import limits
from demts.errors import DemtsError, one_line, require
from demts.model.model import Model, Signature
from demts.sparse import Array, Ragged

# No fault may be likelier than a coin toss. This allows for the rounding in stim's sums.
_COIN = 0.5 + 1e-12


def parse(kind: Callable[[str], Any], text: str) -> Any:
    """Parse text as `kind`, which is `stim.Circuit` or `stim.DetectorErrorModel`. Errors name their line."""
    depth = 0
    for brace in re.findall(r"[{}]", re.sub(r"\[[^\]\n]*\]|#.*", "", text) if "{" in text else ""):
        depth = max(0, depth + (1 if brace == "{" else -1))
        # The parsers of stim recurse, so the depth is checked before they see the text.
        limits.within("the depth of nested loops", depth, limits.NESTING)
    try:
        return kind(text + "\n")
    except (ValueError, IndexError) as error:
        problem = one_line(error)
    for number, line in enumerate(text.split("\n"), 1):
        code = line.partition("#")[0].strip()
        try:
            kind(line.lstrip("} ") + ("\n}\n" if code.endswith("{") else "\n"))
        except (ValueError, IndexError) as error:
            raise DemtsError(f"line {number} ({line[:40]!r}): {one_line(error)}") from None
    raise DemtsError(problem)


def parse_dem(text: str) -> stim.DetectorErrorModel:
    """Parse the text of a DEM, and refuse one that is past the limits on size."""
    dem = parse(stim.DetectorErrorModel, text)
    check_dem_size(dem)
    return dem


def check_dem_size(dem: stim.DetectorErrorModel) -> None:
    """Refuse a DEM that is past the limits on size.

    Instructions are counted with Python's integers, because stim's own counts wrap around on nested loops.
    """

    def unrolled(block: stim.DetectorErrorModel) -> int:
        """Count the instructions of a block, with its loops unrolled."""
        count = len(block)
        for item in block:
            if isinstance(item, stim.DemRepeatBlock):
                limits.within("a loop's repeat count", item.repeat_count, limits.REPEATS)
                count += item.repeat_count * unrolled(item.body_copy())
        return count

    limits.within("the number of instructions, with loops unrolled,", unrolled(dem), limits.OPERATIONS)
    limits.model_shape(dem.num_detectors, dem.num_errors, dem.num_observables)


def signature(targets: Iterable[stim.DemTarget]) -> Signature:
    """Give the detectors and observables that an error flips: its targets summed over GF(2), ignoring `^`."""
    detectors: set[int] = set()
    observables: set[int] = set()
    for target in targets:
        if target.is_relative_detector_id():
            detectors ^= {target.val}
        elif not target.is_separator():
            observables ^= {target.val}
    return tuple(sorted(detectors)), tuple(sorted(observables))


def merge(errors: Iterable[tuple[Signature, float]]) -> dict[Signature, float]:
    """Give the probability of each signature, in order of first appearance, from (signature, probability).

    Independent errors with one signature merge into the probability that an odd number of them occur. Errors
    that flip nothing or never occur are dropped, and a probability above 0.5 is refused.
    """
    columns: dict[Signature, float] = {}
    for flipped, p in errors:
        if p > 0 and any(flipped):
            if p > _COIN:
                raise DemtsError(
                    f"{error_line(flipped, p)} is too likely: "
                    "a low-weight expansion needs probabilities below 0.5, and sampling at most 0.5"
                )
            q = columns.get(flipped, 0.0)
            columns[flipped] = min(0.5, p + q - 2 * p * q)
    return columns


def columns_of(dem: stim.DetectorErrorModel) -> dict[Signature, float]:
    """Give the columns of a DEM's check matrix, as a map from each distinct signature to its probability."""
    check_dem_size(dem)
    errors = [e for e in dem.flattened() if e.type == "error"]
    columns = merge((signature(e.targets_copy()), e.args_copy()[0]) for e in errors)
    # Huge detector shifts wrap around, and so does stim's count of detectors, which may then miss an index.
    limits.within(
        "a detector's index", max((d[-1] for d, _ in columns if d), default=0), max(0, dem.num_detectors - 1)
    )
    return columns


def from_columns(
    name: str, columns: dict[Signature, float], detectors: int, observables: int, p: float
) -> Model:
    """Build a model with a fault for each column, and with these numbers of detectors and observables."""
    require(columns, "the model has no noise: no error with a probability above 0 flips anything")
    flipped_detectors, flipped_observables = map(Ragged.from_lists, zip(*columns))
    probability = np.array(list(columns.values()))
    return Model(name, detectors, observables, flipped_detectors, flipped_observables, probability, p)


def error_line(flipped: Signature, p: float) -> str:
    """Give the line of a DEM for an error with this signature and probability."""
    return " ".join([f"error({p!r})", *(f"D{d}" for d in flipped[0]), *(f"L{k}" for k in flipped[1])])


def dem_text(model: Model, probability: Array | None = None) -> str:
    """Give the model in stim's DEM format, with an error for each fault. `probability` replaces its own."""
    chances = (model.probability if probability is None else probability).tolist()
    lines = list(map(error_line, model.signatures(), chances))
    if model.num_detectors:
        lines.append(f"detector D{model.num_detectors - 1}")
    if model.num_observables:
        lines.append(f"logical_observable L{model.num_observables - 1}")
    return "\n".join(lines) + "\n"


def scaled_dem(dem: stim.DetectorErrorModel, factor: float) -> stim.DetectorErrorModel:
    """Give a copy of a DEM in which each error's probability is multiplied by the factor."""
    scaled = stim.DetectorErrorModel()
    for item in dem:
        if isinstance(item, stim.DemRepeatBlock):
            item = stim.DemRepeatBlock(item.repeat_count, scaled_dem(item.body_copy(), factor))
        elif item.type == "error":
            chance = item.args_copy()[0] * factor
            require(chance <= _COIN, "a fault's probability passes 0.5")
            item = stim.DemInstruction("error", [chance], item.targets_copy(), tag=item.tag)
        scaled.append(item)
    return scaled
