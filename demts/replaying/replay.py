"""A replay of a stream's cases or of recorded shots, summed up as rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from demts import columns
from demts.analysis.cases import CaseList, CaseSample, lacks, own_keys, shrunk
from demts.analysis.differences import in_judging
from demts.context import Context
from demts.errors import require
from demts.estimate import binomial, least_stderr
from demts.replaying.again import REPEATS, Outcomes, Replayer, decode_again, failing_share
from demts.replaying.recorded import Tally
from demts.rows import Row
from demts.sampling.causes.shares import one_hot, shares
from demts.search.pieces import label, odd_checks
from demts.sparse import Array, Ragged
from demts.stream.records import LEAST_SAMPLE_SIZE
from demts.stream.run import Run

NEW_FAILURES = (
    "new failures are not in this figure: it is no rate of the replayed decoder, which monte-carlo measures"
)


def _own_row(outcomes: Outcomes, row: int) -> Row:
    """Give the figures of one case. Its error bar is only that of its decodes' luck."""
    failed, decodes = float(outcomes.failed[row]), int(outcomes.decodes[row])
    spread = math.sqrt(failed * (1 - failed) / max(1, decodes - 1))
    unseen = float(least_stderr(np.array(failed), 1 / decodes)) if decodes > 1 else 0.0
    return _figures(columns.take(outcomes, np.array([row])), np.ones(1), failed, max(spread, unseen))


def _figures(outcomes: Outcomes, weight: Array, share: float, stderr: float) -> Row:
    failures = round(float(outcomes.failed.sum()), 6)
    return {
        "shots": len(weight),
        "failures": int(failures) if failures.is_integer() else failures,
        "failing_share": share,
        "failing_share_stderr": stderr,
        "not_converged_share": float(np.average(outcomes.not_converged, weights=weight)),
        "discarded_share": float(np.average(outcomes.discarded, weights=weight)),
        "mean_iterations": float(np.average(outcomes.iterations, weights=weight)),
        "repeats": int(outcomes.decodes.max()),
    }


def _with_cores(cases: CaseList, sample: CaseSample) -> tuple[CaseSample, Ragged]:
    """Give the cases whose cores are known, and those cores. A support stands for its own core."""
    if sample.source in ("inject", "core"):
        return sample, sample.faults
    require(
        any(cores.p == sample.p and cores.faults.size for cores in cases.run.cores),
        f"the stream has no cores at p = {sample.p:g}: run monte-carlo with --shrink above 0",
    )
    some, cores = shrunk(cases.run, sample.p)

    def keys(each: CaseSample) -> list[int]:
        return np.concatenate(list(map(own_keys, each.parts))).tolist()

    listed = {key: number for each in cases.samples for key, number in zip(keys(each), each.numbers.tolist())}
    return some._replace(numbers=np.array([listed.get(key, -1) for key in keys(some)])), cores


@dataclass(frozen=True, eq=False)
class Replay:
    """A sample of a run's cases, decoded again."""

    replayer: Replayer
    sample: CaseSample
    cores: Ragged | None  # Each case has its core here, if the replay is by core.
    context: Context

    @staticmethod
    def of(
        run: Run,
        replayer: Replayer,
        by: str | None,
        p: float | None,
        source: str | None,
        case: int | None,
        context: Context,
    ) -> Replay:
        """Choose the cases: the one with the number `case`, or else those of the leading sample."""
        cases = CaseList(run)
        if case is not None:
            return Replay(replayer, cases.one(case, p, source), None, context)
        sample = cases.leading(p, source)
        sample, cores = _with_cores(cases, sample) if by == "core" else (sample, None)
        return Replay(replayer, sample, cores, context)

    @cached_property
    def outcomes(self) -> Outcomes:
        """What became of each case. The first use of this decodes them."""
        return decode_again(self.replayer, self.sample, self.context)

    @property
    def is_repetition(self) -> bool:
        """Whether each case gets the very decode that failed."""
        return all(map(self.replayer.repeats_failure, self.sample.parts))

    def baseline(self) -> Replay | None:
        """Give the replay that shows what luck alone cures: the stream's randomised decoder, with fresh keys.

        There is none if this replay is of that decoder, or if that is a user's, which must not be imported.
        """
        own = self.replayer.header.decoder
        if own is None or self.replayer.is_same or own.is_users or not own.kind.randomised:
            return None
        return replace(self, replayer=replace(self.replayer, decoder=own, is_same=True, repeats=REPEATS))

    def _group(self, members: Array) -> Row:
        weight, outcomes = self.sample.share[members], columns.take(self.outcomes, members)
        share, stderr = failing_share(self.sample, self.outcomes.failed, members)
        # Any other failure would fail again too, so a share of 1 is then exact.
        return _figures(outcomes, weight, share, 0.0 if self.is_repetition and share == 1 else stderr)

    def _by_case(self) -> list[Row]:
        numbers, share, weights = self.sample.numbers, self.sample.share, self.sample.faults.lengths()
        return [
            {"case": int(numbers[k]), "share": float(share[k]), "weight": int(weights[k])}
            | _own_row(self.outcomes, k)
            for k in np.argsort(numbers).tolist()
        ]

    def _by_core(self, cores: Ragged) -> list[Row]:
        model, sample = self.replayer.header.model, self.sample
        members = defaultdict(list)
        for k, core in enumerate(cores.lists()):
            members[label(model, core)].append(k)
        group, rows = np.zeros(cores.size, int), []
        for number, (topology, some) in enumerate(members.items()):
            group[some], core = number, cores.row(some[0]).tolist()
            listed = [case for case in sample.numbers[some].tolist() if case >= 0]
            rows.append({"weight": len(core), "b": odd_checks(model, core), "topology": topology})
            rows[-1] |= {"case": min(listed, default=None), **self._group(np.array(some))}
        for row, share, stderr in zip(rows, *shares(sample.share, sample.lineage, one_hot(group, len(rows)))):
            row |= {"total_share": float(share), "total_share_stderr": float(stderr)}
        return sorted(rows, key=lambda row: -row["total_share"])

    def rows(self, by: str | None) -> list[Row]:
        """Give one row for all the cases, or a row for each "case" or each shape of "core"."""
        if by == "case":
            rows = self._by_case()
        elif by == "core" and self.cores is not None:
            rows = self._by_core(self.cores)
        else:
            rows = [self._group(np.arange(len(self.sample.numbers)))]
        header = self.replayer.header
        shared = {"source": self.sample.source, "p": self.sample.p, "decoder": str(self.replayer.decoder)}
        return [row | shared | {"selection": header.selection} for row in rows]

    def cautions(self) -> Iterator[str]:
        """Give what a reader must know before trusting the rows."""
        replayer, sample = self.replayer, self.sample
        yield from lacks(sample)
        if self.is_repetition:
            if cured := int((self.outcomes.failed < 1).sum()):
                yield (
                    f"{cured:,} did not fail again: the decoder has randomness or state of its own, "
                    "or this CPU rounds in another way"
                )
            return
        if not replayer.is_same:
            yield NEW_FAILURES
        if sample.source == "inject":
            yield "the shares are of the error floor, which is only a part of the rate"
        for difference in in_judging(replayer.header.decoder, replayer.decoder):
            yield f"the two decoders differ in {difference}"
        if len(sample.numbers) > 1 and (size := sample.effective_size) < LEAST_SAMPLE_SIZE:
            yield f"the cases are worth only {size:.0f} independent ones, so shares are rough"


def recorded_rows(replayer: Replayer, tally: Tally, by: str | None) -> list[Row]:
    """Give one row for all the recorded shots or, by "case", a row for each that failed."""
    shared = {"source": "recorded", "decoder": str(replayer.decoder)}
    if by == "case":
        numbers = tally.numbers.tolist()
        return [{"case": number, **_own_row(tally.outcomes, k), **shared} for k, number in enumerate(numbers)]
    failures, kept = len(tally.numbers), tally.shots - tally.discards
    require(kept, f"post-selection discards all {tally.shots:,} shots")
    share, (low, high) = failures / kept, binomial(failures, kept)
    row = {
        "shots": tally.shots,
        "failures": failures,
        "failing_share": share,
        "failing_share_stderr": math.sqrt(share * (1 - share) / kept),
        "failing_share_low": low,
        "failing_share_high": high,
        "not_converged_share": float(tally.outcomes.not_converged.sum()) / kept,
        "discarded_share": tally.discards / tally.shots,
        "mean_iterations": tally.iterations / tally.shots,
        "repeats": 1,
    }
    return [row | shared]
