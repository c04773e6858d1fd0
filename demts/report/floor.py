"""What `floor` gives: every rate that a stream holds, a row for each p."""

from __future__ import annotations

from collections.abc import Iterable

from demts.errors import DemtsError, require
from demts.injection.floor import injected_fields, is_sampled
from demts.model.circuit import probabilities_at
from demts.model.names import metadata
from demts.report.soundness import judged
from demts.rows import Row
from demts.sampling.intervals import per_round
from demts.sampling.rates import sampled_fields
from demts.sampling.totals import pooled_total
from demts.stream.records import Stream
from demts.stream.run import Run, gather

SWEEP = (0.1, 0.2, 0.5, 1, 2)  # times the model's p


def floor_rows(run: Run, p: Iterable[float] | None = None, rough: bool = False) -> list[Row]:
    """With `rough`, the default sweep takes in the rates that splitting gave without being asked."""
    header, model = run.header, run.header.model
    require(header.decoder, "the stream has no decoder's results: run inject or monte-carlo before floor")
    sampled = {value for sampling in header.samplings for value in sampling.p}
    passed = {total.p for total in run.totals if rough and pooled_total(run, total.p)}
    sweep = (
        {model.p if k == 1 else float(f"{k * model.p:.12g}") for k in SWEEP} if header.injection else set()
    )
    rows = []
    for value in sorted(sweep | sampled | passed) if p is None else p:
        try:
            # Scaling a large circuit takes seconds, and a p that was sampled is known to be in range.
            needed = header.injection or value not in sampled | passed
            probability = probabilities_at(model, value) if needed else model.probability
        except DemtsError:
            if p is None and value > model.p:  # the default sweep stops where the noise cannot grow
                continue
            raise
        row: Row = {
            "decoder": str(header.decoder),
            "p": value,
            **injected_fields(run, probability),
            **sampled_fields(run, value),
        }
        for name in filter(row.__contains__, ("estimate", "lower_bound", "monte_carlo", "guided", "total")):
            row[f"{name}_per_round"] = per_round(row[name], model.rounds)
        row |= {"rounds": model.rounds, "sampled": is_sampled(run), "selection": header.selection}
        row = judged(run, row | {"approximate": model.approximate})
        if named := metadata(model.name):
            row["metadata"] = named
        if p is not None or "total" in row or value in sweep | sampled:
            rows.append(row)
    return rows


def floor(records: Stream, p: Iterable[float] | None = None) -> list[Row]:
    """A row for each p: by default a sweep around the model's, and every p that was sampled."""
    return floor_rows(gather(records), p)
