"""Paired comparisons: each run's failures are decoded by the other run's decoder.

If s_A is the share of A's failures on which B fails too, then R_A s_A is the chance that both fail, and so is
R_B s_B. Hence R_B / R_A = s_A / s_B. `docs/method/comparisons.md` has the details.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from demts.analysis.cases import CaseList, CaseSample
from demts.analysis.differences import is_one_model
from demts.analysis.grids import grids
from demts.analysis.points import Point, Points
from demts.analysis.ratios import Pair, comparisons
from demts.context import Context
from demts.errors import DemtsError, require
from demts.estimate import Estimate, Method
from demts.events import Progress
from demts.registry.decoder import Decoder
from demts.replaying.again import REPEATS, Replayer, decode_again, jackknife
from demts.sparse import Array

# Cases are decoded several times only while a run's take under this many iterations in all, or some seconds.
# That keeps the replays of a small grid cheaper than its runs.
_ITERATIONS = 4_000_000


def _sample(point: Point) -> CaseSample | None:
    """Give the whole failures behind a point's rate, or None if the stream lacks any of them."""
    wanted = "split" if point.per_shot.method is Method.SPLITTING else "plain", point.rates.p
    if any(cases.pooled for cases in point.run.cases):  # They went through text, and may have been filtered.
        return None
    return next((each for each in CaseList(point.run).samples if (each.source, each.p) == wanted), None)


def _replayer(
    point: Point, named: Sequence[Decoder | str], repeats: int | None, seed: int, context: Context
) -> Replayer:
    """Give a point's decoder. A user's must be among those named, as a stream never chooses an import."""
    own = point.decoder
    given = next((each for each in named if getattr(each, "name", each) == own.name), None)
    chosen = replace(own, instance=given.instance) if isinstance(given, Decoder) else given
    return Replayer.of(point.run, chosen, repeats, seed, context)


def _pairs(points: Points) -> list[Pair]:
    return [*comparisons(points), *(pair for grid in grids(points) for pair in grid.pairs)]


def _objection(
    pair: Pair, samples: dict[int, CaseSample | None], replayers: dict[int, Replayer]
) -> str | None:
    """Say why two runs cannot be paired, or give None if they can."""
    if not is_one_model(pair.a.header.model, pair.b.header.model):
        return "a paired comparison needs one model, and the runs differ in their faults, noise or priors"
    for point in pair.a, pair.b:
        if not point.rate.mean:
            return f"{point.decoder} met no failure"
        if samples[point.number] is None:
            return f"the run of {point.decoder} lacks its cases: it is filtered, or from an earlier release"
        if not replayers[point.number].is_same:
            return f"{point.decoder} has been edited since its run"
    return None


def _overlaps(
    point: Point, replayer: Replayer, samples: list[CaseSample], context: Context
) -> list[Estimate]:
    """Decode several runs' cases with a point's decoder, and give the share of each that fails."""
    parts = [part for sample in samples for part in sample.parts]
    iterations = sum(float(part.iterations.sum()) for part in parts if part.iterations is not None)
    most = int(np.clip(_ITERATIONS * len(samples) / max(1, iterations), 1, REPEATS))
    # The decoder is set up as in its own run. Every key is fresh, since two decoders' luck is independent.
    own_seed = point.header.samplings[-1].seed
    replayer = replace(replayer, is_same=False, most_repeats=most, own_seed=own_seed)
    failed = decode_again(replayer, samples[0]._replace(parts=parts), context).failed
    cuts = np.cumsum([len(sample.numbers) for sample in samples])[:-1]
    return [_overlap(sample, own) for sample, own in zip(samples, np.split(failed, cuts))]


def _overlap(sample: CaseSample, failed: Array) -> Estimate:
    """Give the share that fails. An unseen lineage of the rarer kind adds to the jackknife's error.

    That one is of the typical weight. For the interval it is of the greatest, and `heaviest` is the rest.
    """
    share, spread, lineages = jackknife(sample, failed, np.arange(len(failed)))
    typical, greatest = (abs(1 - 2 * share) * float(each) for each in (lineages @ lineages, lineages.max()))
    return Estimate(share, math.hypot(spread, typical), math.sqrt(max(0, greatest**2 - typical**2)))


def _as_part(context: Context, done: int, total: int) -> Context:
    """Give a context that reports one decoder's progress as a part of all the decoders'."""

    def listen(event: Progress) -> None:
        share = event.done / event.total if event.unit == "cases" and event.total else 0
        context.listen(Progress("decoders' replays", done + share, total))

    return replace(context, listen=listen)


def with_overlaps(
    points: Points, named: Sequence[Decoder | str], repeats: int | None, seed: int, context: Context
) -> Points:
    """Replay the cases of every two points that are compared, and give the points with their overlaps.

    Warn of pairs that cannot be replayed, and refuse if none can.
    """
    pairs = _pairs(points)
    require(pairs, "a paired comparison needs whole rates of two decoders, on one model and at one p")
    compared = {point.number: point for pair in pairs for point in (pair.a, pair.b)}
    samples = {number: _sample(point) for number, point in compared.items()}
    replayers = {
        number: _replayer(point, named, repeats, seed, context) for number, point in compared.items()
    }
    wanted = defaultdict[int, dict[int, CaseSample]](dict)  # These are the samples for each point's decoder.
    objections = []
    for pair in pairs:
        a, b = pair.a.number, pair.b.number
        if objection := _objection(pair, samples, replayers):
            objections.append(objection)
        elif (of_a := samples[a]) and (of_b := samples[b]):
            wanted[a][b], wanted[b][a] = of_b, of_a
    if not wanted:
        raise DemtsError(f"{objections[0]}; floor --compare gives the ratio of the two rates")
    for objection in dict.fromkeys(objections):
        context.warn(f"some ratios are of the two rates alone, as {objection}")
    overlaps: dict[tuple[int, int], Estimate] = {}
    for done, (own, others) in enumerate(wanted.items()):
        part = _as_part(context, done, len(wanted))
        shares = _overlaps(compared[own], replayers[own], list(others.values()), part)
        overlaps |= {(other, own): share for other, share in zip(others, shares)}
    points = replace(points, overlaps=overlaps)
    discordant = (sorted(map(str, (p.a.decoder, p.b.decoder))) for p in _pairs(points) if p.is_discordant)
    for names in dict.fromkeys(map(" and ".join, discordant)):
        context.warn(
            f"the replays of {names} contradict their rates: a run may have missed a kind of failure"
        )
    return points
