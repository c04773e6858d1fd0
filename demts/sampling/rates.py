"""The sampled rates of a stream, over all its passes."""

from __future__ import annotations

import math
from collections import Counter

from demts.rows import Row
from demts.sampling.intervals import binomial, weighted
from demts.stream.records import CATEGORIES
from demts.stream.run import Run


def sampled_fields(run: Run, p: float) -> Row:
    row: Row = {}
    if plain := [shots for shots in run.shots if shots.p == p]:
        shots, errors = sum(s.shots for s in plain), sum(s.errors for s in plain)
        rate, (low, high) = errors / shots, binomial(errors, shots)
        row |= {"monte_carlo": rate, "monte_carlo_stderr": math.sqrt(rate * (1 - rate) / shots)}
        row |= {
            "monte_carlo_low": low,
            "monte_carlo_high": high,
            "monte_carlo_shots": shots,
            "monte_carlo_errors": errors,
        }
    if guided := max((g for g in run.guided if g.p == p), key=lambda g: g.run, default=None):
        low, high = weighted(guided.mean, guided.stderr, guided.heaviest)
        row |= {"guided": guided.mean, "guided_stderr": guided.stderr, "guided_low": low, "guided_high": high}
        row |= {"guided_shots": guided.shots, "guided_errors": guided.errors, "guided_listed": guided.listed}
        row |= {"unlisted_shots": guided.rest_shots, "unlisted_errors": guided.rest_errors}
        row["unlisted_high"] = binomial(guided.rest_errors, guided.rest_shots)[1]
    if cores := Counter(k for batch in run.cores if batch.p == p for k in batch.category.tolist()):
        row |= {
            "cores": cores.total(),
            **{f"coverage_{name}": cores[k] / cores.total() for k, name in enumerate(CATEGORIES)},
        }
    return row
