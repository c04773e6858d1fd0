"""Figures flattened into the rows that scripts read. `docs/fields.md` lists their fields, which are fixed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from demts.analysis.either import eithers
from demts.analysis.floor import Floor
from demts.analysis.grids import Grid, grids
from demts.analysis.observables import observable_rates
from demts.analysis.points import Points, shown, varied_settings
from demts.analysis.rates import Blame, Curve, Rates, rates_of
from demts.analysis.ratios import Pair, Ratio, comparisons, suppressions
from demts.analysis.sampled import GuidedShots, PlainShots
from demts.analysis.soundness import Splitting
from demts.analysis.tails import TailCurve
from demts.errors import DemtsError
from demts.estimate import Estimate, per_round
from demts.model.bases import basis_of
from demts.model.names import metadata
from demts.registry.decoder import Decoder
from demts.rows import Row
from demts.stream.records import BLAMES, CATEGORIES, Stream
from demts.stream.run import Run, gather

_PER_ROUND_FIELDS = "estimate", "lower_bound", "monte_carlo", "guided", "total"


def flat(name: str, value: Estimate | Ratio) -> Row:
    """Give the four fields of a figure with its error bar and its interval."""
    return {
        name: value.mean,
        f"{name}_stderr": value.stderr,
        f"{name}_low": value.low,
        f"{name}_high": value.high,
    }


def _with_stderr(name: str, value: Estimate | None) -> Row:
    return {name: value and value.mean, f"{name}_stderr": value and value.stderr}


def _floor_fields(floor: Floor | None) -> Row:
    row = _with_stderr("estimate", floor.estimate if floor else None) | _with_stderr(
        "lower_bound", floor.alone if floor else None
    )
    if floor is None:
        return row
    return row | {
        **{f"estimate_w{weight}": part for weight, part in floor.by_weight.items()},
        **{f"estimate_{outcome}": part for outcome, part in floor.by_outcome.items()},
    }


def _splitting_fields(splitting: Splitting) -> Row:
    return flat("total", splitting.estimate) | {
        "total_upper_bound": splitting.upper_bound,
        "total_agreed_p": splitting.total.agreed,
        "total_ancestors": splitting.total.ancestors,
        "total_decodes": splitting.total.decodes,
        "total_ending": splitting.total.ending,
        "explained": splitting.total.explained,
        "explained_stderr": splitting.total.explained_stderr,
    }


def _blame_fields(blame: Blame) -> Row:
    row: Row = {}
    for name in BLAMES:
        row |= _with_stderr(f"blame_{name}", blame.shares.get(name))
    return row | {"lightest_logical": blame.lightest_logical}


def _plain_fields(run: Run, plain: PlainShots) -> Row:
    row: Row = {}
    if run.header.model.approximate:
        row["monte_carlo_of_circuit"] = not plain.estimate.approximate
    return row | {
        **flat("monte_carlo", plain.estimate),
        "monte_carlo_shots": plain.shots,
        "monte_carlo_errors": plain.errors,
        "monte_carlo_discards": plain.discards,
    }


def _guided_fields(guided: GuidedShots) -> Row:
    return flat("guided", guided.estimate) | {
        "guided_shots": guided.shots,
        "guided_errors": guided.errors,
        "guided_listed": guided.listed_orbits,
        "unlisted_shots": guided.unlisted_shots,
        "unlisted_errors": guided.unlisted_errors,
        "unlisted_high": guided.unlisted_high,
    }


def floor_row(run: Run, rates: Rates) -> Row:
    """Flatten a run's rates at one p into a row of `floor`."""
    model = run.header.model
    row: Row = {
        "decoder": run.header.decoder and str(run.header.decoder),
        "p": rates.p,
        **_floor_fields(rates.floor),
    }
    if rates.splitting:
        row |= _splitting_fields(rates.splitting)
    if rates.blame:
        row |= _blame_fields(rates.blame)
    if rates.plain:
        row |= _plain_fields(run, rates.plain)
    if rates.guided:
        row |= _guided_fields(rates.guided)
    if cores := rates.core_counts.total():
        row["cores"] = cores
        row |= {f"coverage_{name}": rates.core_counts[name] / cores for name in CATEGORIES}
    if rates.discards and run.may_discard:
        row |= flat("discard_rate", rates.discards)
    else:
        row["discard_rate"] = rates.discard_rate
    for name in _PER_ROUND_FIELDS:
        if name in row:
            row[f"{name}_per_round"] = per_round(row[name], model.rounds)
    row |= {
        "rounds": model.rounds,
        "sampled": run.is_budgeted,
        "selection": run.header.selection,
        "approximate": model.approximate,
    }
    if rates.splitting:
        row["total_sound"] = rates.splitting.is_sound
    if named := metadata(model.name):
        row["metadata"] = named
    if rates.splitting or rates.plain or rates.guided:
        row |= _with_stderr("mean_iterations", rates.iterations)
    row["basis"] = basis_of(model)
    if lightest := run.header.lightest:
        row |= {"distance_low": lightest.low, "distance_high": lightest.high}
        row |= _with_stderr("ideal_floor", rates.ideal)
        row["ideal_floor_per_round"] = per_round(row["ideal_floor"], model.rounds)
    return row


def run_keys(curves: Sequence[Curve]) -> list[Row]:
    """Give the fields that tell each of several runs from the others, beyond those of `floor_row`."""
    decoders = [curve.run.header.decoder or Decoder() for curve in curves]
    varied = varied_settings(decoders)
    return [
        {
            "run": curve.label,
            "model": curve.run.header.model.name,
            "decoder_name": decoder.name,
            "settings": {key: decoder.settings[key] for key in varied if key in decoder.settings},
        }
        for curve, decoder in zip(curves, decoders)
    ]


def _pair_fields(pair: Pair, unit: str) -> Row:
    a, b = pair.values
    return {
        "key": pair.key,
        "a": a,
        "b": b,
        "where": pair.where,
        "p": pair.a.keys["p"],
        "per": unit,
        "b_is_better": pair.b_is_better.value,
        "approximate": pair.approximate,
        "also_differs": pair.also_differs,
    }


def _comparison_row(pair: Pair, points: Points) -> Row:
    row = {"kind": "comparison", **_pair_fields(pair, points.unit), **flat("ratio", pair.b_over_a)}
    if points.overlaps:
        row["paired"] = pair.is_paired
        for name, share in zip(("b_fails_on_a", "a_fails_on_b"), pair.overlaps or (None, None)):
            row |= _with_stderr(name, share)
    return row


def _grid_row(grid: Grid, pair: Pair) -> Row:
    """Give a pair's row with the settings as its keys. Several that differ are joined by commas."""
    differing = grid.differing(pair)
    row = _comparison_row(pair, grid.points) | {"kind": "grid", "key": ",".join(differing)}
    for side, point in ("a", pair.a), ("b", pair.b):
        values = [grid.keys[point.number][key] for key in differing]
        row[side] = values[0] if len(values) == 1 else ",".join(map(shown, values))
        row[f"{side}_decoder"] = str(point.decoder)
        row[f"{side}_standing"] = grid.standings[point.number].value
    row["where"] = pair.where | {k: v for k, v in grid.keys[pair.a.number].items() if k not in differing}
    return row


def ratio_rows(points: Points) -> list[Row]:
    """Give the rows of `floor --compare`: comparisons, suppressions, each grid's pairs, and both memories."""
    rows = [_comparison_row(pair, points) for pair in comparisons(points)]
    for pair in suppressions(points):
        row = {"kind": "suppression", **_pair_fields(pair, points.unit), **flat("ratio", pair.a_over_b)}
        row["lambda"], row["lambda_stderr"] = pair.suppression_per_step() or (None, None)
        rows.append(row)
    rows += [_grid_row(grid, pair) for grid in grids(points) for pair in grid.pairs]
    for each in eithers(points):
        where = {key: each.z.keys.get(key) for key in points.varying() if key not in ("p", "basis")}
        rates = {"rate": each.mean, "rate_stderr": each.stderr, "rate_low": each.low, "rate_high": each.high}
        rows.append({"kind": "either", "where": where, "p": each.z.rates.p, "per": "shot", **rates})
    return rows


def observable_rows(run: Run, p: float | None = None) -> list[Row]:
    """Give the rows of `lets-table --by observable`, at p or at the measured p nearest to the model's."""
    p, estimates = observable_rates(run, p)
    return [
        {
            "observable": observable,
            **flat("rate", estimate),
            "p": p,
            "method": estimate.method.value,
            "decoder": str(run.header.decoder),
            "approximate": estimate.approximate,
        }
        for observable, estimate in estimates.items()
    ]


def logical_rows(run: Run) -> list[Row]:
    """Give the rows of `lets-table --by logical`, from the least weight that has not been ruled out."""
    if (lightest := run.header.lightest) is None:
        raise DemtsError("the stream has no list of logical errors: run lets-logicals first")
    weights = lightest.faults.lengths()
    return [
        {
            "weight": weight,
            "count": int(lightest.orbit_size[weights == weight].sum()),
            "orbits": int((weights == weight).sum()),
            "complete": weight <= lightest.complete,
        }
        for weight in range(lightest.low, max(lightest.complete, weights.max()) + 1)
    ]


def tail_rows(tail: TailCurve) -> list[Row]:
    """Give the rows of `lets-table --by iterations`."""
    return [
        {
            "iterations": each.iterations,
            **flat("exceeds", each.exceeds),
            **flat("rate_if_capped", each.rate_if_capped),
            **flat("rate_if_discarded", each.rate_if_discarded),
            "p": tail.p,
            "method": each.exceeds.method.value,
            "decoder": str(tail.run.header.decoder),
            "approximate": tail.run.header.model.approximate,
        }
        for each in tail.counts
    ]


def floor(records: Stream, p: Iterable[float] | None = None) -> list[Row]:
    """Sum up a stream's failure rates, as the command `floor` does.

    Args:
        records: A stream that has been through `inject` or `monte_carlo`.
        p: The physical error rates to give. By default these are all that were sampled and, after `inject`,
            five from 0.1 to 2 times the model's.

    Returns:
        A dict for each p, with the fields of `floor --format json`.
    """
    run = gather(records)
    return [floor_row(run, rates) for rates in rates_of(run, p)]
