"""A sweep's tasks, of which there is one for each input, p and decoder."""

from __future__ import annotations

import io
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import msgpack
import xxhash

from demts import text
from demts.model.belief import believing
from demts.model.build import Design, memory_model
from demts.model.from_file import from_file, read_belief
from demts.model.model import Model
from demts.model.postselection import Judging
from demts.model.readers.kinds import Matrix, read_any
from demts.registry.decoder import Decoder

# A stream's name is cut to this many bytes. File systems allow 255, and a temporary file's name is longer.
_LONGEST_NAME = 180


@dataclass(frozen=True)
class Input:
    """A file, or a code with its schedule.

    A file's content is held here, so that it reaches workers that cannot see the file.
    """

    name: str
    size: int  # This is about the number of detectors, which is a rough guide to the cost.
    # A code has its schedule here, unless its name tells that.
    content: bytes | None = field(default=None, repr=False)
    design: Design | None = field(default=None, repr=False)

    @staticmethod
    def of_file(path: str | Path, name: str) -> Input:
        """Read a file as the input with this name, and parse it to count its detectors."""
        with open(path, "rb") as source, text.naming(path):
            content = text.read_bytes(source)
            parsed = read_any(content, None)
        size = parsed.entries.shape[0] if isinstance(parsed, Matrix) else parsed.num_detectors
        return Input(name.encode(errors="replace").decode(), max(1, size), content)

    @staticmethod
    def of_code(design: Design, building: Building) -> Input:
        """Make the input for a code with its schedule."""
        size = design.schedule.code.checks.size // 2 * (design.rounds or 1)
        content = None if design.first_idle is not None else design.schedule.csv().encode()
        return Input(design.named(building.noise, building.bias), max(1, size), content, design)


def distinct_names(files: Sequence[str | Path]) -> dict[str | Path, str]:
    """Map each distinct file to its name. Files of the same name get as many folders as tell them apart."""
    parts = {Path(os.path.abspath(file)).parts: file for file in files}
    names = {}
    for own, file in parts.items():
        namesakes = [other for other in parts if other[-1] == own[-1]]
        depth = 1
        while len({other[-depth:] for other in namesakes}) < len(namesakes):
            depth += 1
        names[file] = "/".join(own[-depth:])
    return names


@dataclass(frozen=True)
class Building:
    """The flags of `dem-build`, with which every task's model is built."""

    rounds: int | None
    basis: str | None
    both_bases: bool
    noise: str | None
    bias: float | None
    believed: Input | None
    judging: Judging
    has_other_basis: bool = False  # Whether the sweep has both memories, so that a name needs its basis.


@dataclass(frozen=True)
class Task:
    """One rate to measure: that of an input, at one p, under one decoder."""

    source: Input
    p: float | None  # None stands for the input's own p.
    decoder: Decoder
    building: Building
    sweep_seed: int
    earlier_name: str | None = None  # The folder may have the decoder under its name in an earlier release.

    @property
    def model_label(self) -> str:
        """The input and its p, as a message names them."""
        name = ", ".join([self.source.name, *self._basis])
        return name if self.p is None else f"{name} at p = {self.p:g}"

    @property
    def _basis(self) -> list[str]:
        return [f"basis={self.building.basis}"] * self.building.has_other_basis

    @property
    def label(self) -> str:
        """The input, its p and the decoder, as a message names them."""
        return f"{self.model_label}, {self.decoder}"

    @property
    def full_name(self) -> str:
        """The name from which the task's seed and the name of its stream are made."""
        noise = [] if self.p is None else [f"p={self.p}"]
        return ".".join([self.source.name, *self._basis, *noise, self.earlier_name or str(self.decoder)])

    @property
    def seed(self) -> int:
        """The task's own seed, so that tasks are independent, and none depends on which others there are."""
        return xxhash.xxh32_intdigest(f"{self.sweep_seed} {self.full_name}".encode())

    @cached_property
    def digest(self) -> str:
        """A hash of all that the task's rate depends on, but for the identity of a user's decoder.

        How long it is sampled is no part of that.
        """
        return self.digest_with(None)

    def digest_with(self, old_identity: str | None) -> str:
        """Give the digest as earlier releases made it, with a decoder's identity in it."""
        building = self.building
        flags: dict[str, object] = {
            "rounds": building.rounds,
            "basis": building.basis,
            "both_bases": building.both_bases or None,
        }
        flags |= {"believed": building.believed and building.believed.content, **building.judging}
        given = {name: value for name, value in sorted(flags.items()) if value is not None}
        facts = (
            self.full_name,
            self.source.content,
            given,
            self.decoder.lasting,
            old_identity,
            self.sweep_seed,
        )
        return xxhash.xxh3_128_hexdigest(msgpack.packb(facts))

    def model(self) -> Model:
        """Build the task's model, as `dem-build` would."""
        source, building = self.source, self.building
        rounds, basis = building.rounds, building.basis
        if source.design:
            noise: dict[str, Any] = {"p": self.p, "noise": building.noise, "bias": building.bias}
            model = memory_model(
                source.design, basis=basis, both_bases=building.both_bases, **noise, **building.judging
            )
        else:
            content = io.BytesIO(source.content or b"")
            model = from_file(
                content, name=source.name, at=self.p, rounds=rounds, basis=basis, **building.judging
            )
        if (believed := building.believed) is None:
            return model
        content = io.BytesIO(believed.content or b"")
        return believing(
            model, read_belief(content, None if building.both_bases else basis, name=believed.name)
        )


def stream_names(tasks: Sequence[Task]) -> list[str]:
    """Give each task a file name that is safe in a shell.

    A name that is too long, or that is no longer unique once it is made safe, ends in a digest.
    """
    names = [re.sub(r"[^\w=,.+]+", "-", task.full_name).strip("-.") for task in tasks]
    counts = Counter(name.casefold() for name in names)
    for k, (task, name) in enumerate(zip(tasks, names)):
        if counts[name.casefold()] > 1 or len(name.encode()) > _LONGEST_NAME:
            start = name.encode()[:_LONGEST_NAME].decode(errors="ignore")
            names[k] = f"{start}.{xxhash.xxh32_hexdigest(task.full_name.encode())}"
    return [f"{name}.demts" for name in names]
