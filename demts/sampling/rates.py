"""The sampled rates of a stream, over all its passes and pooled runs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from demts.registry.decoder import Decoder
from demts.rows import Row
from demts.sampling.intervals import binomial, weighted
from demts.sampling.totals import interval, pooled_total
from demts.stream.records import BLAMES, CATEGORIES, Guided, Logicals, Shots, Total
from demts.stream.run import Run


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
        "unlisted_high": binomial(rest_errors, rest_shots - sum(g.rest_discards for g in passes))[1],
    }


def _counted_guided(run: Run, p: float) -> list[Guided]:
    """The last pass has the fullest list. One that `--max-shots` cut short only adds to those before it."""
    passes = [guided for guided in run.guided if guided.p == p]
    samplings = run.header.samplings
    whole = [guided.run for guided in passes if guided.shots < samplings[guided.run].max_shots]
    return [guided for guided in passes if guided.run >= max(whole, default=0)]


def counted_shots(run: Run, p: float) -> list[Shots]:
    """Those of the circuit itself set aside those of a model that only approximates it."""
    plain = [shots for shots in run.shots if shots.p == p]
    return [shots for shots in plain if shots.of_circuit] or plain


def _plain_fields(plain: Sequence[Shots]) -> Row:
    shots = sum(s.shots for s in plain)
    errors = sum(s.errors for s in plain)
    kept = shots - sum(s.discards for s in plain)
    rate = errors / max(1, kept)
    low, high = binomial(errors, kept)
    return {
        "monte_carlo": rate,
        "monte_carlo_stderr": math.sqrt(rate * (1 - rate) / max(1, kept)),
        "monte_carlo_low": low,
        "monte_carlo_high": high,
        "monte_carlo_shots": shots,
        "monte_carlo_errors": errors,
        "monte_carlo_discards": shots - kept,
    }


def _discard_fields(run: Run, p: float) -> Row:
    """Over the plain shots of every kind of pass. Splitting draws none if it met no discard at all."""
    plain = counted_shots(run, p)
    counts = [(s.shots, s.discards) for s in plain]
    if not any(s.of_circuit for s in plain):
        counts += [(g.rest_shots, g.rest_discards) for g in run.guided if g.p == p]
        counts += [(t.discard_shots or 0, t.discards) for t in run.totals if t.p == p]
    shots = sum(shots for shots, _ in counts)
    discards = sum(discards for _, discards in counts)
    if not counts or (not shots and may_discard(run)):
        return {"discard_rate": None}
    if not may_discard(run):
        return {"discard_rate": 0.0}
    rate = discards / shots
    low, high = binomial(discards, shots)
    return {
        "discard_rate": rate,
        "discard_rate_stderr": math.sqrt(rate * (1 - rate) / shots),
        "discard_rate_low": low,
        "discard_rate_high": high,
    }


def may_discard(run: Run) -> bool:
    """By the model's post-selection, or by the decoder's."""
    return (
        run.header.model.postselects
        or any(shots.discards for shots in run.shots)
        or any(guided.rest_discards for guided in run.guided)
        or any(total.discard_shots is not None for total in run.totals)
    )


def sampled_fields(run: Run, p: float) -> Row:
    row: Row = {}
    if total := pooled_total(run, p):
        row |= _total_fields(total) | {"lightest_logical": lightest_logical(run.logicals)}
    if plain := counted_shots(run, p):
        if run.header.model.approximate:
            row["monte_carlo_of_circuit"] = plain[0].of_circuit
        row |= _plain_fields(plain)
    if guided := _counted_guided(run, p):
        row |= _guided_fields(guided)
    plain_cores = (batch for batch in run.cores if batch.p == p and batch.share is None)
    if cores := Counter(k for batch in plain_cores for k in batch.category.tolist()):
        row |= {
            "cores": cores.total(),
            **{f"coverage_{name}": cores[k] / cores.total() for k, name in enumerate(CATEGORIES)},
        }
    return row | _discard_fields(run, p)
