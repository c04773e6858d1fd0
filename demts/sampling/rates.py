"""The sampled rates of a stream, over all its passes and pooled runs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from demts.registry.decoder import Decoder
from demts.rows import Row
from demts.sampling.intervals import binomial, weighted
from demts.stream.records import BLAMES, CATEGORIES, ENDINGS, FEW_ANCESTORS, Guided, Logicals, Sampling, Total
from demts.stream.run import Run

# A rung that nobody asked for can be many times too low with fewer, far outside its interval. It is not
# shown.
_RUNG_ANCESTORS = 10


def counted_totals(run: Run, p: float) -> list[tuple[Total, float]]:
    """The totals at this p, each with its share in the pool.

    Shares follow the effort, never the error bars: a run that missed its heaviest failures has both a low
    mean and a small error bar. A rung that a ladder only passed through counts if no run aimed at it.
    """
    totals = [total for total in run.totals if total.p == p]
    totals = [total for total in totals if total.ending != "rung"] or totals
    # A bound from plain shots that met nothing would only dilute what a ladder has measured.
    if any(total.top != p and total.mean for total in totals):
        totals = [total for total in totals if total.top != p or total.mean]
    effort = math.fsum(total.effort for total in totals)
    return [(total, total.effort / effort if effort else 1 / len(totals)) for total in totals]


def pooled_total(run: Run, p: float) -> Total | None:
    if not (counted := counted_totals(run, p)):
        return None
    totals = [total for total, _ in counted]
    mean = math.fsum(share * total.mean for total, share in counted)
    parts = [(total, share * total.mean / mean) for total, share in counted if mean and total.mean]
    explained = explained_stderr = None
    if parts and all(total.explained is not None for total, _ in parts):
        explained = min(1.0, math.fsum(part * (total.explained or 0) for total, part in parts))
        explained_stderr = math.hypot(*(part * (total.explained_stderr or 0) for total, part in parts))
    ancestors = 1 / math.fsum(part**2 / total.ancestors for total, part in parts) if parts else 0.0
    if totals[0].ending == "rung" and ancestors < _RUNG_ANCESTORS:
        return None
    blame = blame_stderr = np.zeros(0)
    if parts and all(total.blame for total, _ in parts):
        blame = np.sum([part * np.array(total.blame) for total, part in parts], axis=0).clip(0, 1)
        blame_stderr = np.linalg.norm([part * np.array(total.blame_stderr) for total, part in parts], axis=0)
    return replace(
        totals[0],
        blame=tuple(blame.tolist()),
        blame_stderr=tuple(blame_stderr.tolist()),
        mean=mean,
        stderr=math.hypot(*(share * total.stderr for total, share in counted)),
        heaviest=max(share * total.heaviest for total, share in counted),
        ancestors=ancestors,
        explained=explained,
        explained_stderr=explained_stderr,
        top=max(total.top for total in totals),
        roots=sum(total.roots for total in totals),
        guided_shots=sum(total.guided_shots for total in totals),
        decodes=sum(total.decodes for total in totals),
        ending=min((total.ending for total in totals), key=ENDINGS.index),
    )


def interval(total: Total) -> tuple[float, float]:
    low, high = weighted(total.mean, total.stderr, total.heaviest)
    return min(1.0, low), min(1.0, high)


def doubts(total: Total, options: Sampling) -> Iterator[str]:
    """What a reader must know before trusting this total."""
    (low, high), at = interval(total), f"at p = {total.p:g}"
    stopped = f"--max-shots {options.max_shots:,} stopped the run"
    if total.ending == "rung":
        return
    if not total.mean:
        cause = stopped if total.ending == "capped" else "the ladder found no failure to start from"
        yield f"{at} {cause}, and {total.roots:,} shots had no failure: the rate is below {high:.1e} (95%)"
        return
    if total.ending != "precise":
        cause = stopped if total.ending == "capped" else "the run gave up"
        yield (
            f"{at} {cause} at ±{total.stderr / total.mean:.0%}, before --precision {options.precision:g} "
            f"was assured: the 95% interval is {low:.1e} to {high:.1e}"
        )
    if total.ancestors < FEW_ANCESTORS:
        yield (
            f"{at} the rate rests on few ancestors ({total.ancestors:.2g} in effect), "
            "so it may be far too low, whatever the interval says"
        )


def lightest_logical(records: Sequence[Logicals]) -> int | None:
    return min((length for record in records for length in record.faults.lengths().tolist()), default=None)


def contradictions(decoder: Decoder, records: Sequence[Logicals]) -> Iterator[str]:
    weight, stop = lightest_logical(records), decoder.settings.get("stop_weight", 0)
    if weight is not None and weight <= 2 * stop:
        yield (
            f"stop_weight={stop} asserts a distance above {2 * stop}, but a logical error of {weight} faults "
            f"was met, so it can change outcomes: use at most stop_weight={(weight - 1) // 2}"
        )


def _total_fields(total: Total) -> Row:
    low, high = interval(total)
    blame = {
        f"blame_{name}{ending}": values[k] if values else None
        for k, name in enumerate(BLAMES)
        for ending, values in (("", total.blame), ("_stderr", total.blame_stderr))
    }
    return {
        "total": min(1.0, total.mean),
        "total_stderr": total.stderr,
        "total_low": low,
        "total_high": high,
        "total_ancestors": total.ancestors,
        "total_decodes": total.decodes,
        "total_ending": total.ending,
        "explained": total.explained,
        "explained_stderr": total.explained_stderr,
        **blame,
    }


def _guided_fields(passes: Sequence[Guided]) -> Row:
    """Pooled runs have lists of their own. The mean of their lower bounds is one too."""
    shots, errors = sum(g.shots for g in passes), sum(g.errors for g in passes)
    rest_shots, rest_errors = sum(g.rest_shots for g in passes), sum(g.rest_errors for g in passes)
    mean = math.fsum(g.shots / shots * g.mean for g in passes)
    stderr = math.hypot(*(g.shots / shots * g.stderr for g in passes))
    low, high = weighted(mean, stderr, max(g.shots / shots * g.heaviest for g in passes))
    return {
        "guided": mean,
        "guided_stderr": stderr,
        "guided_low": low,
        "guided_high": high,
        "guided_shots": shots,
        "guided_errors": errors,
        "guided_listed": max(g.listed for g in passes),
        "unlisted_shots": rest_shots,
        "unlisted_errors": rest_errors,
        "unlisted_high": binomial(rest_errors, rest_shots)[1],
    }


def sampled_fields(run: Run, p: float) -> Row:
    row: Row = {}
    if total := pooled_total(run, p):
        row |= _total_fields(total) | {"lightest_logical": lightest_logical(run.logicals)}
    if plain := [shots for shots in run.shots if shots.p == p]:
        if run.header.model.approximate:
            row["monte_carlo_of_circuit"] = exact = any(s.of_circuit for s in plain)
            plain = [s for s in plain if s.of_circuit == exact]
        shots, errors = sum(s.shots for s in plain), sum(s.errors for s in plain)
        rate, (low, high) = errors / shots, binomial(errors, shots)
        row |= {"monte_carlo": rate, "monte_carlo_stderr": math.sqrt(rate * (1 - rate) / shots)}
        row |= {
            "monte_carlo_low": low,
            "monte_carlo_high": high,
            "monte_carlo_shots": shots,
            "monte_carlo_errors": errors,
        }
    if guided := [g for g in run.guided if g.p == p]:
        row |= _guided_fields([g for g in guided if g.run == max(g.run for g in guided)])
    plain_cores = (batch for batch in run.cores if batch.p == p and batch.share is None)
    if cores := Counter(k for batch in plain_cores for k in batch.category.tolist()):
        row |= {
            "cores": cores.total(),
            **{f"coverage_{name}": cores[k] / cores.total() for k, name in enumerate(CATEGORIES)},
        }
    return row
