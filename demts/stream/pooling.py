"""Streams that follow one another: shards of one run, or runs that differ only in their sampling seeds."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import msgpack
import xxhash

from demts.errors import require
from demts.stream.identities import may_be_same
from demts.stream.records import Failures, Header, Part, Record
from demts.stream.sample_records import Sample
from demts.stream.shards import admit
from demts.stream.values import to_plain

# Streams must agree in each of these settings to be pooled. The values name them in the error message.
_SETTINGS = {
    "model": "models",
    "approximate": "models: one is an earlier release's, which took disjoint errors as independent",
    "search": "search bounds",
    "lightest": "logical errors",
    "decoder": "decoder settings",
    "given": "models for the decoder",
    "injection": "inject settings (seed, w-max, budget, repeats or every-member)",
    "samplings": "Monte Carlo settings, other than --seed",
    "selection": "selections",
}


def _settings(header: Header) -> dict[str, Any]:
    """Give all of a header that bears on the results, as plain values.

    The sampling seeds are left out. So are a model's notes, its DEM's text and its coordinates, in which
    releases differ. `given` has all of those that the decoder reads.
    """
    model = replace(header.model, notes=(), decomposed=None, believed=None)
    circuit = model.circuit and re.sub(r"SHIFT_COORDS.*\n|(?<=DETECTOR)\(.*\)", "", model.circuit)
    model = replace(model, circuit=circuit, memory_basis=None, bases=None, halved=False)
    samplings = tuple(replace(sampling, seed=0) for sampling in header.samplings)
    derived = {
        "given": header.given,
        "approximate": header.model.approximate,
        "lightest": to_plain(header.lightest),
    }
    return to_plain(replace(header, model=model, samplings=samplings)) | derived


class Pool:
    """The state that makes one stream of several. It starts from the first stream's header.

    Call `take` for each record, `end` at each trailer, and `begin` at each further header. Sampled runs each
    hold the whole catalogue, which is passed on only once.
    """

    def __init__(self, header: Header) -> None:
        self.header, self.settings, self.identities = header, _settings(header), {header.identity}
        self.parts, self.has_part = set[Part](), False
        self.seeds = tuple(sampling.seed for sampling in header.samplings)
        # `seeds` has the seed of each pass of the present stream, and `earlier` has those of the others.
        self.earlier: list[tuple[int, ...]] = []
        # These hold the (pass, seed) of the samples in the earlier streams, and in the present one.
        self.drawn, self.drawing = set[tuple[int, int]](), set[tuple[int, int]]()
        # Each stream has a digest of its selected failures here, so that different selections are refused.
        self.failures = [0]

    def begin(self, header: Header) -> None:
        """Start a further stream. Refuse its header unless it agrees with the first."""
        settings = _settings(header)
        for key, what in _SETTINGS.items():
            require(settings[key] == self.settings[key], f"the input mixes streams with different {what}")
        require(
            all(may_be_same(header.identity, other) for other in self.identities),
            f"the input mixes streams with different decoders: {header.decoder} was changed between them",
        )
        self.identities.add(header.identity)
        if header.samplings:
            self.earlier.append(self.seeds)
            self.seeds = tuple(sampling.seed for sampling in header.samplings)
            self.failures.append(0)

    def take(self, record: Record) -> Record | None:
        """Give the record as the joined stream holds it, or None if an earlier stream has supplied it."""
        if isinstance(record, Sample) and record.run is not None:
            return self._sample(record, record.run)
        if isinstance(record, Failures) and self.header.selection and self.header.samplings:
            self.failures[-1] ^= xxhash.xxh3_64_intdigest(msgpack.packb(to_plain(record)))
        if self.earlier:
            return None
        if isinstance(record, Part):
            admit(record, self.parts)
            self.has_part = True
        return record

    def _sample(self, sample: Sample, run: int) -> Sample | None:
        seed = self.seeds[run] if sample.seed is None else sample.seed
        if (run, seed) in self.drawn:
            # Several runs may continue one saved stream. They then share its passes, which count only once.
            shared = any(other[: run + 1] == self.seeds[: run + 1] for other in self.earlier)
            require(
                shared and self.seeds not in self.earlier and run + 1 < len(self.seeds),
                f"monte-carlo --seed {seed} is repeated: runs that are pooled each need a seed of their own",
            )
            return None
        self.drawing.add((run, seed))
        return replace(sample, seed=None if seed == self.header.samplings[run].seed else seed)

    def end(self) -> None:
        """Finish the present stream, at its trailer. Refuse it if it does not go with the earlier ones."""
        require(self.failures[-1] == self.failures[0], "the input mixes streams with different selections")
        if not self.has_part and not self.earlier:
            admit(Part(), self.parts)
        self.drawn |= self.drawing
        self.has_part = False
