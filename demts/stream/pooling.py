"""Streams that follow one another: shards of one run, or runs that differ only in their sampling seeds."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import msgpack
import xxhash

from demts.errors import require
from demts.migrations.streams import may_be_same
from demts.stream.records import Failures, Header, Part, Record, Sample
from demts.stream.shards import admit
from demts.stream.values import to_plain

_SETTINGS = {
    "model": "models",
    "search": "search bounds",
    "decoder": "decoder settings",
    "given": "models for the decoder",
    "injection": "inject settings (seed, w-max, budget, repeats or every-member)",
    "samplings": "Monte Carlo settings, other than --seed",
    "selection": "selections",
}


def _settings(header: Header) -> dict[str, Any]:
    """All that bears on the results. Releases differ in their notes, and in how much of a DEM they keep."""
    model = replace(header.model, notes=(), decomposed=None, believed=None, memory_basis=None, halved=False)
    samplings = tuple(replace(sampling, seed=0) for sampling in header.samplings)
    return to_plain(replace(header, model=model, samplings=samplings)) | {"given": header.given}


class Pool:
    """Makes one stream of several. Sampled runs each hold the whole catalogue, which is passed on once."""

    def __init__(self, header: Header) -> None:
        self.header, self.settings, self.identity = header, _settings(header), header.identity
        self.parts, self.has_part = set[Part](), False
        self.seeds = tuple(sampling.seed for sampling in header.samplings)  # of the present stream
        self.earlier: list[tuple[int, ...]] = []
        self.drawn, self.drawing = set[tuple[int, int]](), set[tuple[int, int]]()  # (pass, seed)
        self.failures = [0]  # a digest for each stream

    def begin(self, header: Header) -> None:
        """The header of a further stream."""
        settings = _settings(header)
        for key, what in _SETTINGS.items():
            require(settings[key] == self.settings[key], f"the input mixes streams with different {what}")
        require(
            may_be_same(header.identity, self.identity),
            f"the input mixes streams with different decoders: {header.decoder} was changed between them",
        )
        self.identity = max(self.identity or "", header.identity or "", key=len)
        if header.samplings:
            self.earlier.append(self.seeds)
            self.seeds = tuple(sampling.seed for sampling in header.samplings)
            self.failures.append(0)

    def take(self, record: Record) -> Record | None:
        """The record as the joined stream holds it, or None if it has it already."""
        if isinstance(record, Sample):
            return self._sample(record)
        if isinstance(record, Failures) and self.header.selection and self.header.samplings:
            self.failures[-1] ^= xxhash.xxh3_64_intdigest(msgpack.packb(to_plain(record)))
        if self.earlier:
            return None
        if isinstance(record, Part):
            admit(record, self.parts)
            self.has_part = True
        return record

    def _sample(self, sample: Sample) -> Sample | None:
        run, seed = sample.run, self.seeds[sample.run] if sample.seed is None else sample.seed
        if (run, seed) in self.drawn:
            # Runs may go on from one saved stream, and then share its passes.
            shared = any(other[: run + 1] == self.seeds[: run + 1] for other in self.earlier)
            require(
                shared and self.seeds not in self.earlier and run + 1 < len(self.seeds),
                f"monte-carlo --seed {seed} is repeated: runs that are pooled each need a seed of their own",
            )
            return None
        self.drawing.add((run, seed))
        return replace(sample, seed=None if seed == self.header.samplings[run].seed else seed)

    def end(self) -> None:
        """A stream's trailer."""
        require(self.failures[-1] == self.failures[0], "the input mixes streams with different selections")
        if not self.has_part and not self.earlier:
            admit(Part(), self.parts)
        self.drawn |= self.drawing
        self.has_part = False
