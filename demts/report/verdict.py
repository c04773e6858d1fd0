"""The one answer that a run supports, in words."""

from __future__ import annotations

import math
from collections.abc import Iterator

from demts.report.sections import Section, discard_text, per_shot, relative
from demts.report.soundness import conflicts
from demts.report.whole import METHODS, ceiling, is_exact, may_lead, whole
from demts.rows import Row
from demts.sampling.intervals import weighted
from demts.sampling.rates import contradictions, may_discard
from demts.sampling.totals import doubts, pooled_total
from demts.search.halving import halving_cautions
from demts.search.reach import blind_spots
from demts.stream.run import Run

_CROWDED = 0.1  # a rate per shot above which it matters that failures coincide
_SPLIT = "monte-carlo --split measures the whole rate"


def _part(row: Row) -> str | None:
    return next(filter(row.get, ("guided", "estimate")), None)


def _figure(run: Run, row: Row, name: str) -> str:
    rate, stderr = row[name], row[f"{name}_stderr"]
    if name == "estimate":
        low, high = weighted(rate, stderr, 0)
    else:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
    if not stderr and name == "estimate":
        return f"{rate:.2e} per {per_shot(run)}, with no sampling error"
    return f"{rate:.2e} per {per_shot(run)} ± {relative(stderr / rate)} (95%: {low:.1e} to {high:.1e})"


def _per_round(row: Row, name: str) -> str:
    rate = row[f"{name}_per_round"]
    return f"{rate:.2e} per round; " if rate else ""


def _discards(run: Run, row: Row) -> list[str]:
    if not may_discard(run):
        return []
    if (rate := row["discard_rate"]) is None:
        return ["the share of shots that are discarded was not measured at this p: monte-carlo does that"]
    low, high = (discard_text(row[f"discard_rate_{end}"]) for end in ("low", "high"))
    return [f"{discard_text(rate)} of shots are discarded (95%: {low} to {high})"]


def _explained(run: Run, row: Row) -> str:
    if row.get("explained") is None or not may_lead(row, "total"):
        return ""
    if not run.failures:
        return "; the trapping sets explain none of it"
    return f"; the trapping sets explain {row['explained']:.0%} ± {relative(row['explained_stderr'])}"


def _whole_answer(run: Run, row: Row, name: str) -> Section:
    notes = [f"{_per_round(row, name)}measured by {METHODS[name]}", *_discards(run, row)]
    if row.get("blame_ambiguous") is not None:
        notes.append(
            f"in {1 - row['blame_ambiguous']:.0%} ± {relative(row['blame_ambiguous_stderr'])} of failures "
            "the decoder gave no answer, or one less likely than the true error"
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
    what = "Whole failure rate" if is_exact(row, name) else "Failure rate of the approximate model"
    return Section(
        f"{what} at p = {row['p']:g}: {_figure(run, row, name)}{_explained(run, row)}", notes=notes
    )


def _part_answer(run: Run, row: Row, name: str) -> Section:
    counted = {
        "guided": "by guided sampling, of the failures that hold a listed support",
        "estimate": "from the failures on the catalogue's supports",
    }
    notes = [f"{_per_round(row, name)}{counted[name]}", *_discards(run, row)]
    if (high := ceiling(row)) is not None:
        notes.append(f"plain shots met no failure, so the whole rate is below {high:.1e} (95%)")
    notes.append(f"this is only a part, and the rest can be far larger: {_SPLIT}")
    if row[name] > _CROWDED:
        notes.append("above 0.1 it counts shots many times over: this p is too high for a floor")
    what = (
        "Part of the approximate model's failure rate" if row["approximate"] else "Part of the failure rate"
    )
    return Section(f"{what} at p = {row['p']:g}: {_figure(run, row, name)}", notes=notes)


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
    high = ceiling(row)
    search = run.header.search
    notes = [*_discards(run, row), *_tried(run, row)]
    rate = "the rate per kept shot" if may_discard(run) else "the rate"
    is_unknown = high is None or row["discard_rate"] == 1
    bound = f"{rate} is unknown, not zero" if is_unknown else f"{rate} is below {high:.1e} (95%)"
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
    return Section(f"Not measured {at}", notes=[f"splitting gave only a rough figure, {figure}: {advice}"])


def _answer(run: Run, row: Row) -> Section:
    if name := whole(row):
        return _whole_answer(run, row, name)
    if name := _part(row):
        return _part_answer(run, row, name)
    if "total" in row and not may_lead(row, "total") and ceiling(row) is None:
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
    """At the p nearest the model's that has a whole rate, or else of which the rows say something."""
    nearest = sorted(rows, key=lambda row: abs(math.log(row["p"] / run.header.model.p)))
    split = [row for row in nearest if may_lead(row, "total") and row["total"]]
    telling = [row for row in nearest if whole(row) or _part(row) or ceiling(row)]
    totalled = [row for row in nearest if "total" in row]
    asked = [row for row in totalled if row["total_ending"] != "rung"]
    # A whole rate at the model's own p leads however it was measured.
    own = [row for row in nearest if row["p"] == run.header.model.p and whole(row)]
    row = [*own, *split, *filter(whole, nearest), *telling, *asked, *totalled, *nearest][0]
    answer = _answer(run, row)
    notes = list(answer.notes)
    modelled = (other for other in nearest if other["p"] == run.header.model.p and other is not row)
    if (other := next(filter(_part, modelled), None)) and not whole(other):
        notes.append(f"at p = {other['p']:g} a part of the rate is {_figure(run, other, _part(other) or '')}")
    return answer._replace(notes=[*notes, *(f"warning: {text}" for text in cautions(run, rows))])


def verdicts(runs: list[Run], labels: list[str], curves: list[list[Row]]) -> list[Section]:
    answers = [verdict(run, rows) for run, rows in zip(runs, curves)]
    if len(runs) == 1:
        return answers
    return [answer._replace(title=f"{label}: {answer.title}") for label, answer in zip(labels, answers)]
