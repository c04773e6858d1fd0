"""The one answer that a run supports, in words."""

from __future__ import annotations

import math
from collections.abc import Iterator

from demts.report.sections import Section
from demts.report.soundness import conflicts
from demts.rows import Row
from demts.sampling.intervals import weighted
from demts.sampling.rates import contradictions
from demts.sampling.totals import doubts, pooled_total
from demts.search.halving import halving_cautions
from demts.search.reach import blind_spots
from demts.stream.run import Run

_METHODS = {"total": "splitting", "monte_carlo": "plain Monte Carlo"}
_CROWDED = 0.1  # a rate per shot above which it matters that failures coincide
_SPLIT = "monte-carlo --split measures the whole rate"


def _is_exact(row: Row, name: str) -> bool:
    """A figure is the circuit's own, unless it comes from a model that only approximates the circuit."""
    return not row["approximate"] or (name == "monte_carlo" and row["monte_carlo_of_circuit"])


def _may_lead(row: Row, name: str) -> bool:
    """Whether the row has this figure, and it is neither a rough rung nor at odds with the others."""
    if name == "total":
        return "total" in row and row["total_ending"] != "rung" and row["total_sound"]
    return name in row


def _whole(row: Row) -> str | None:
    """The field with the narrowest interval on the whole rate, among those that saw a failure."""
    seen = [name for name in _METHODS if _may_lead(row, name) and row[name]]
    seen = [name for name in seen if _is_exact(row, name)] or seen
    return min(seen, key=lambda name: row[f"{name}_high"] / (row[f"{name}_low"] or 1e-300), default=None)


def _part(row: Row) -> str | None:
    return next(filter(row.get, ("guided", "estimate")), None)


def _ceiling(row: Row) -> float | None:
    names = (name for name in _METHODS if _may_lead(row, name) and _is_exact(row, name))
    return min((row[f"{name}_high"] for name in names), default=None)


def _spread(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _figure(row: Row, name: str) -> str:
    rate, stderr = row[name], row[f"{name}_stderr"]
    if name == "estimate":
        low, high = weighted(rate, stderr, 0)
    else:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
    if not stderr and name == "estimate":
        return f"{rate:.2e} per shot, with no sampling error"
    return f"{rate:.2e} per shot ± {_spread(stderr / rate)} (95%: {low:.1e} to {high:.1e})"


def _per_round(row: Row, name: str) -> str:
    rate = row[f"{name}_per_round"]
    return f"{rate:.2e} per round; " if rate else ""


def _explained(run: Run, row: Row) -> str:
    if row.get("explained") is None or not _may_lead(row, "total"):
        return ""
    if not run.failures:
        return "; the trapping sets explain none of it"
    return f"; the trapping sets explain {row['explained']:.0%} ± {_spread(row['explained_stderr'])}"


def _whole_answer(run: Run, row: Row, name: str) -> Section:
    notes = [f"{_per_round(row, name)}measured by {_METHODS[name]}"]
    if row.get("blame_ambiguous") is not None:
        notes.append(
            f"in {1 - row['blame_ambiguous']:.0%} ± {_spread(row['blame_ambiguous_stderr'])} of failures the "
            "decoder gave no answer, or one less likely than the true error"
        )
        notes.append("a better decoder may cure only some of those; lets-table --by core says more")
    if row[name] > _CROWDED and row["rounds"] and run.header.model.num_observables > 1:
        notes.append(
            "per round is as sinter converts one observable: with several, it errs high at this rate"
        )
    if not run.totals:
        notes.append(f"a figure from trapping sets is only a part of this; {_SPLIT} where shots cannot reach")
    elif run.header.injection is None:
        notes.append(
            "lets-cycles | lets-expand | inject before monte-carlo gives the share that sets explain"
        )
    what = "Whole failure rate" if _is_exact(row, name) else "Failure rate of the approximate model"
    return Section(f"{what} at p = {row['p']:g}: {_figure(row, name)}{_explained(run, row)}", notes=notes)


def _part_answer(row: Row, name: str) -> Section:
    counted = {
        "guided": "by guided sampling, of the failures that hold a listed support",
        "estimate": "from the failures on the catalogue's supports",
    }
    notes = [f"{_per_round(row, name)}{counted[name]}"]
    if (ceiling := _ceiling(row)) is not None:
        notes.append(f"plain shots met no failure, so the whole rate is below {ceiling:.1e} (95%)")
    notes.append(f"this is only a part, and the rest can be far larger: {_SPLIT}")
    if row[name] > _CROWDED:
        notes.append("above 0.1 it counts shots many times over: this p is too high for a floor")
    what = (
        "Part of the approximate model's failure rate" if row["approximate"] else "Part of the failure rate"
    )
    return Section(f"{what} at p = {row['p']:g}: {_figure(row, name)}", notes=notes)


def _tried(run: Run, row: Row) -> Iterator[str]:
    search, injection = run.header.search, run.header.injection
    if search and injection:
        kind = "elementary sets" if search.leaves else "leafless sets"
        yield (
            f"tried: the supports of weight ≤ {injection.w_max} in the {kind} with a ≤ {search.a_max} and "
            f"b ≤ {search.b_max}; they can hold only a part of the rate"
        )
    for field, what in ("monte_carlo_shots", "plain"), ("guided_shots", "guided"):
        if field in row:
            yield f"tried: {row[field]:,} {what} shots, which can meet only a part of the ways to fail"
    if "total" in row:
        yield f"tried: splitting, with {row['total_decodes']:,} decodes"


def _no_answer(run: Run, row: Row) -> Section:
    ceiling, search, notes = _ceiling(row), run.header.search, list(_tried(run, row))
    bound = "the rate is unknown, not zero" if ceiling is None else f"the rate is below {ceiling:.1e} (95%)"
    if "total" not in row:
        notes.append(f"next: {_SPLIT}")
    elif row["total_ending"] == "capped":
        notes.append("next: monte-carlo --split with a larger --max-shots, or none")
    if search and run.header.injection and not run.failures:
        leaves = "" if search.leaves else "lets-expand --leaves, or "
        notes.append(f"next, for the causes: {leaves}a wider range with --a-max, --b-max and --w-max")
    return Section(f"No failure found at p = {row['p']:g}: {bound}", notes=notes)


def _no_sound_answer(row: Row) -> Section:
    """For a row that has only a total, and one that may not lead."""
    at, figure = f"at p = {row['p']:g}", f"{row['total']:.1e} per shot"
    if row["total_ending"] != "rung":
        return Section(f"No sound figure {at}", notes=[f"splitting gave {figure}, which is too low"])
    advice = f"add {row['p']:g} to monte-carlo --p to measure it"
    return Section(
        f"Not measured {at}", notes=[f"the ladder only passed through, at roughly {figure}: {advice}"]
    )


def _answer(run: Run, row: Row) -> Section:
    if name := _whole(row):
        return _whole_answer(run, row, name)
    if name := _part(row):
        return _part_answer(row, name)
    if "total" in row and not _may_lead(row, "total") and _ceiling(row) is None:
        return _no_sound_answer(row)
    return _no_answer(run, row)


def cautions(run: Run, rows: list[Row]) -> Iterator[str]:
    """What a reader of these rows must know, in any format."""
    if run.header.injection:
        yield from blind_spots(run.header, empty=not run.sets)
    if run.header.model.approximate:
        yield (
            "the model treats disjoint errors as independent, so its figures can be far too high or too low: "
            "only plain monte-carlo samples the circuit itself"
        )
    yield from halving_cautions(run.header)
    if any(total.blame and not total.blame_by_piece for total in run.totals):
        yield (
            "the blame is from an earlier release, which weighed whole shots and leaned toward the decoder: "
            "run monte-carlo --split again"
        )
    if run.header.decoder:
        yield from contradictions(run.header.decoder, run.logicals)
    for row in rows:
        if total := pooled_total(run, row["p"]):
            yield from doubts(total, run.header.samplings[total.run])
        yield from conflicts(run, row)


def verdict(run: Run, rows: list[Row]) -> Section:
    """At the p nearest the model's that splitting was asked for, or else of which the rows say something."""
    nearest = sorted(rows, key=lambda row: abs(math.log(row["p"] / run.header.model.p)))
    split = [row for row in nearest if _may_lead(row, "total") and row["total"]]
    telling = [row for row in nearest if _whole(row) or _part(row) or _ceiling(row)]
    totalled = [row for row in nearest if "total" in row]
    asked = [row for row in totalled if row["total_ending"] != "rung"]
    # A whole rate at the model's own p leads however it was measured.
    own = [row for row in nearest if row["p"] == run.header.model.p and _whole(row)]
    row = [*own, *split, *telling, *asked, *totalled, *nearest][0]
    answer = _answer(run, row)
    notes = list(answer.notes)
    if not _whole(row) and (other := next(filter(_whole, nearest), None)):
        notes.append(f"at p = {other['p']:g} the whole rate is {_figure(other, _whole(other) or '')}")
    return answer._replace(notes=[*notes, *(f"warning: {text}" for text in cautions(run, rows))])


def verdicts(runs: list[Run], labels: list[str], curves: list[list[Row]]) -> list[Section]:
    answers = [verdict(run, rows) for run, rows in zip(runs, curves)]
    if len(runs) == 1:
        return answers
    return [answer._replace(title=f"{label}: {answer.title}") for label, answer in zip(labels, answers)]
