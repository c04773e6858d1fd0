"""A run's cases: its failures, whole, numbered, and weighted by their shares of a rate.

The cases of one source at one p are a *sample*. Its shares add up to 1, however many passes were pooled.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demts.analysis.causes import nearest, split_parts, weighted_cores
from demts.analysis.floor import floor_weights
from demts.errors import DemtsError, require
from demts.hashing import derive
from demts.model.syndromes import syndrome_keys
from demts.sampling.reservoir import MOST, chosen
from demts.sparse import Array, Ragged
from demts.stream.records import SOURCES, Failures, Header
from demts.stream.run import Run
from demts.stream.sample_records import Cases

# The failing supports that become cases take about this many iterations in all, so that a replay takes
# seconds. Their shares are very unequal, and a hundred of them stand for the rest to within about 1%.
_ITERATIONS_OF_SUPPORTS, _LEAST_SUPPORTS = 2_000_000, 100


class CaseSample(NamedTuple):
    """The cases of one source at one p, with a part for each pass or weight."""

    source: str
    p: float
    parts: list[Cases]
    numbers: Array  # Each case has this number in the stream's list, or -1 if it is not listed.

    @staticmethod
    def of(weighted: list[tuple[Cases, Array]]) -> CaseSample:
        """Join parts whose cases have these weights. The cases are not numbered yet."""
        total = sum(weights.sum() for _, weights in weighted)
        parts = [
            replace(part, share=(weights / total).clip(1e-300, 1), pooled=True)
            for part, weights in weighted
            if len(weights)
        ]
        return CaseSample(parts[0].source, parts[0].p, parts, np.full(sum(p.faults.size for p in parts), -1))

    @property
    def share(self) -> Array:
        """Each case's share of the rate."""
        return np.concatenate([part.share for part in self.parts])

    @property
    def faults(self) -> Ragged:
        """Each case's error."""
        return Ragged.join(part.faults for part in self.parts)

    @property
    def lineage(self) -> Array:
        """A number for each case, which is equal for cases that are not independent."""
        passes = [(part.run, part.seed) for part in self.parts]
        numbers = (passes.index(which) << 32 | p.ancestor.astype(int) for which, p in zip(passes, self.parts))
        return np.concatenate(list(numbers))

    @property
    def effective_size(self) -> float:
        """Kish's effective number of lineages."""
        totals = np.bincount(np.unique(self.lineage, return_inverse=True)[1], self.share)
        return float(1 / (totals @ totals))

    def rows(self) -> Iterator[tuple[Cases, int]]:
        """Yield each case as its part and its row there."""
        return ((part, row) for part in self.parts for row in range(part.faults.size))


def own_keys(cases: Cases) -> Array:
    """Give a key for each case that depends on it alone, and so not on shards or on its place."""
    return derive(syndrome_keys(cases.faults), 0 if cases.key is None else cases.key)


def seed_of(header: Header, cases: Cases) -> int:
    """Give the seed of the stage that met these cases."""
    if cases.run is None:
        return header.injection.seed if header.injection else 0
    return header.samplings[cases.run].seed if cases.seed is None else cases.seed


def _few(
    parts: list[Cases], weights: list[Array], most: int = MOST, asked: list[Array] | None = None
) -> CaseSample:
    """Choose at most `most` of the cases without bias, by these weights, and make a sample of them.

    With `asked`, the same cases are chosen, but they stand for those other weights.
    """
    before = np.concatenate(weights).clip(min=1e-300)
    rows, after = chosen(before, np.concatenate(list(map(own_keys, parts))), most)
    if asked is not None:
        after = after / before[rows] * np.concatenate(asked)[rows]
    starts = np.cumsum([0, *map(len, weights)])
    masks = [(first <= rows) & (rows < end) for first, end in zip(starts, starts[1:])]
    return CaseSample.of(
        [(part.take(rows[m] - first), after[m]) for part, first, m in zip(parts, starts, masks)]
    )


def _injected(run: Run, p: float) -> CaseSample:
    """Give the failing supports, with their shares of the floor at p. The same ones are chosen at any p."""
    keys = np.concatenate([batch.syndrome_key.astype(np.int64) for batch in run.failures])
    lineages = np.unique(keys)

    def as_cases(batch: Failures) -> Cases:
        return Cases(
            source="inject",
            p=p,
            run=None,
            faults=Ragged.from_matrix(batch.faults),
            share=batch.rate,
            ancestor=np.searchsorted(lineages, batch.syndrome_key.astype(np.int64)),
            key=batch.key,
            outcome=batch.outcome,
            iterations=batch.iterations,
        )

    weights, asked = (floor_weights(run, value) for value in (run.header.model.p, p))
    iterations = np.concatenate([batch.iterations for batch in run.failures]).mean()
    most = int(np.clip(_ITERATIONS_OF_SUPPORTS / max(1, iterations), _LEAST_SUPPORTS, MOST))
    return _few(list(map(as_cases, run.failures)), weights, most, asked)


def _pooled(run: Run, parts: list[Cases]) -> CaseSample:
    """Join the passes of one source at one p, each by its part of the pooled rate."""
    p = parts[0].p
    amounts: dict[tuple[int | None, int | None], float] = {
        (s.run, s.seed): s.errors for s in run.counted_shots(p)
    }
    amounts = split_parts(run, p) if parts[0].source == "split" else amounts
    whole = sum(amounts.values()) or 1
    # A filter may have dropped the rates. The passes then count alike.
    scales = [
        1 if part.pooled or not amounts else amounts.get((part.run, part.seed), 0) / whole for part in parts
    ]
    return _few(parts, [scale * part.share for scale, part in zip(scales, parts)])


def shrunk(run: Run, p: float) -> tuple[CaseSample, Ragged]:
    """Give the failures that were shrunk at p, and their cores. If those are lost, the cores stand in."""
    batches = weighted_cores(run, p)
    is_whole = all(cores.whole is not None for cores, _ in batches)
    weighted = []
    for cores, weights in batches:
        cases = Cases(
            source=("plain" if cores.share is None else "split") if is_whole else "core",
            p=p,
            run=cores.run,
            faults=cores.whole if is_whole and cores.whole else cores.faults,
            share=weights,
            ancestor=np.arange(len(weights)) if cores.ancestor is None else cores.ancestor,
            key=cores.whole_key if is_whole else cores.key,
            seed=cores.seed,
        )
        weighted.append((cases, weights))
    return CaseSample.of(weighted), Ragged.join(cores.faults for cores, _ in batches)


def _samples(run: Run) -> Iterator[CaseSample]:
    stored = sorted({(SOURCES.index(cases.source), cases.p) for cases in run.cases})
    for source, p in stored:
        yield _pooled(run, [cases for cases in run.cases if (cases.source, cases.p) == (SOURCES[source], p)])
    if run.failures and not any(cases.source == "inject" for cases in run.cases):
        yield _injected(run, run.header.model.p)
    sampled = {cases.p for cases in run.cases if cases.source != "inject"}
    for p in sorted({cores.p for cores in run.cores if cores.faults.size} - sampled):
        parts = shrunk(run, p)[0].parts
        yield _few(parts, [part.share for part in parts])


@dataclass(frozen=True, eq=False)
class CaseList:
    """All of a run's cases, numbered from 0 by falling share."""

    run: Run

    @cached_property
    def samples(self) -> list[CaseSample]:
        """A sample for each source and p."""
        samples = list(_samples(self.run))
        if not samples:
            return []
        # Shares are rounded, so that a trip through text cannot reorder equal ones.
        shares = np.concatenate([sample.share for sample in samples]).astype(np.float32)
        keys = np.concatenate([own_keys(part) for sample in samples for part in sample.parts])
        numbers = np.argsort(np.lexsort((keys, -shares)))
        cuts = np.cumsum([len(sample.numbers) for sample in samples])[:-1]
        return [sample._replace(numbers=own) for sample, own in zip(samples, np.split(numbers, cuts))]

    def matching(self, p: float | None, source: str | None) -> list[CaseSample]:
        """Give the samples of this source at this p, where None stands for any. Refuse if there are none."""
        require(source in (None, *SOURCES), f"a source is one of {', '.join(SOURCES)}, not {source!r}")
        require(self.run.header.decoder, "the stream has no cases: run inject or monte-carlo first")
        require(self.samples, f"the stream has no cases: {_why_none(self.run)}")
        samples = [sample for sample in self.samples if source in (None, sample.source)]
        found = [each for sample in samples if (each := self._at(sample, sample.p if p is None else p))]
        held = ", ".join(f"{sample.source} at p = {sample.p:g}" for sample in self.samples)
        require(found, f"the stream has no such cases, but only those of {held}")
        return found

    def _at(self, sample: CaseSample, p: float) -> CaseSample | None:
        """Give a sample at this p, if it can be had. Only the shares of `inject` are known at every p."""
        if sample.p == p:
            return sample
        if sample.source == "inject" and not any(cases.source == "inject" for cases in self.run.cases):
            return _injected(self.run, p)._replace(numbers=sample.numbers)
        return None

    def leading(self, p: float | None = None, source: str | None = None) -> CaseSample:
        """Choose the sample that best stands for the whole rate, at the p nearest to the model's."""
        samples = self.matching(p, source)
        samples = [sample for sample in samples if sample.source != "inject"] or samples
        p = nearest(self.run, (sample.p for sample in samples))
        return max((sample for sample in samples if sample.p == p), key=lambda sample: sample.effective_size)

    def one(self, number: int, p: float | None = None, source: str | None = None) -> CaseSample:
        """Give a sample of the one case with this number, which keeps its share."""
        for sample in self.matching(p, source):
            for (part, row), own in zip(sample.rows(), sample.numbers.tolist()):
                if own == number:
                    return sample._replace(parts=[part.take(np.array([row]))], numbers=np.array([number]))
        count = sum(len(sample.numbers) for sample in self.samples)
        raise DemtsError(
            f"case {number} is not of that p or source"
            if 0 <= number < count
            else f"there is no case {number}: the stream has cases 0 to {count - 1}"
        )


def _why_none(run: Run) -> str:
    failed = any(each.errors for each in run.shots) or any(total.mean for total in run.totals)
    if run.header.model.approximate and failed:
        return "stim drew its shots, and does not tell their faults; run dem-build and monte-carlo again"
    if failed:
        return "it is from an earlier release, or a filter dropped them; run monte-carlo again"
    return "--guided keeps none" if any(each.errors for each in run.guided) else "nothing failed"


def lacks(sample: CaseSample) -> Iterator[str]:
    """Say what a sample lacks, because its stream is from an earlier release or was filtered."""
    if sample.source == "core":
        yield (
            f"at p = {sample.p:g} the stream has no whole failures, so their cores stand in for them: "
            "run monte-carlo again"
        )
    if any(part.key is None for part in sample.parts):
        yield (
            "the stream is from a release that kept no keys, "
            "so a randomised decoder cannot repeat its failing decodes"
        )
