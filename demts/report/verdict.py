"""The one answer that a run supports, in words. It opens the text of `floor`, and the page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from demts.analysis.rates import Curve, Rates, leading
from demts.analysis.soundness import Splitting
from demts.estimate import Estimate, Method, per_round
from demts.report.cautions import cautions
from demts.report.sections import Section, discard_text, memory_text, per_shot, relative
from demts.stream.run import Run

CROWDED = 0.1  # Above this rate per shot, it matters that several failures can fall in one shot.
_SPLIT = "monte-carlo --split measures the whole rate"


def _figure(run: Run, estimate: Estimate) -> str:
    rate = f"{estimate.mean:.2e} per {per_shot(run)}"
    if estimate.method is Method.FLOOR and not estimate.stderr:
        return f"{rate}, with no sampling error"
    interval = f"95%: {estimate.low:.1e} to {estimate.high:.1e}"
    return f"{rate} ± {relative(estimate.stderr / estimate.mean)} ({interval})"


def _scope(run: Run, estimate: Estimate) -> str:
    """Give the rate per round with its rounds, and the memory that it is of, as far as those are known."""
    model = run.header.model
    rate, memory = per_round(estimate.mean, model.rounds), memory_text(model)
    rounds = f"{rate:.2e} per round, over {model.rounds} round{'s' * (model.rounds != 1)}; " if rate else ""
    return f"{memory}; {rounds}" if memory else rounds


def _discards(run: Run, rates: Rates) -> list[str]:
    if not run.may_discard:
        return []
    if (share := rates.discards) is None:
        return ["the share of shots that are discarded was not measured at this p: monte-carlo does that"]
    interval = f"95%: {discard_text(share.low)} to {discard_text(share.high)}"
    return [f"{discard_text(share.mean)} of shots are discarded ({interval})"]


def _injected(run: Run) -> str:
    """Name what the supports were taken from."""
    halves = run.header.injection and run.header.injection.halves
    sources = ("the trapping sets", run.header.search), ("the halves of logical errors", halves)
    return " and ".join(name for name, is_there in sources if is_there)


def _explained(run: Run, splitting: Splitting | None) -> str:
    if splitting is None or not splitting.may_lead or splitting.total.explained is None:
        return ""
    if not run.failures:
        return f"; {_injected(run)} explain none of it"
    total = splitting.total
    return f"; {_injected(run)} explain {total.explained:.0%} ± {relative(total.explained_stderr or 0)}"


def _certain(splitting: Splitting) -> list[str]:
    """Say what a rate's own plain shots show, which rests on no assumption."""
    total, bound = splitting.total, splitting.upper_bound
    if bound is None:
        return []
    counts = f"{total.plain_errors:,} of {total.plain_shots:,} failed"
    notes = [f"plain shots alone show that the rate is below {bound:.1e} (95%): {counts}"]
    if total.agreed == total.p:
        notes.append("they agree with the figure at this p")
    elif total.agreed:
        why = "where it starts" if total.agreed == total.top else "and reach no lower"
        notes.append(f"they last agreed with the descent at p = {total.agreed:.2g}, {why}")
    return notes


def _whole_answer(run: Run, rates: Rates, whole: Estimate) -> Section:
    model = run.header.model
    notes = [f"{_scope(run, whole)}measured by {whole.method.value}", *_discards(run, rates)]
    if rates.splitting and whole.method is Method.SPLITTING:
        notes += _certain(rates.splitting)
    if rates.blame and (ambiguous := rates.blame.shares.get("ambiguous")):
        notes += [
            f"in {1 - ambiguous.mean:.0%} ± {relative(ambiguous.stderr)} of failures "
            "the decoder gave no answer, or one less likely than the true error",
            "a better decoder may cure only some of those; lets-table --by core says more",
        ]
    if whole.mean > CROWDED and model.rounds and model.num_observables > 1:
        notes.append(
            "per round is as sinter converts one observable: with several, it errs high at this rate"
        )
    if not run.totals:
        notes.append(f"{_SPLIT} where plain shots cannot reach")
    what = "Failure rate of the approximate model" if whole.approximate else "Whole failure rate"
    title = f"{what} at p = {rates.p:g}: {_figure(run, whole)}{_explained(run, rates.splitting)}"
    return Section(title, notes=notes)


def _part_answer(run: Run, rates: Rates, part: Estimate) -> Section:
    if part.method is Method.GUIDED:
        source = "by guided sampling, of the failures that hold a listed support"
    else:
        source = f"this is the error floor, from the failures on {_injected(run)}"
    notes = [f"{_scope(run, part)}{source}", *_discards(run, rates)]
    if rates.bound:
        notes.append(f"plain shots met no failure, so the whole rate is below {rates.bound.high:.1e} (95%)")
    notes.append(f"this is only a part, and the rest can be far larger: {_SPLIT}")
    if part.mean > CROWDED:
        notes.append(f"above {CROWDED} it counts shots many times over: this p is too high for a floor")
    what = "Part of the approximate model's failure rate" if part.approximate else "Part of the failure rate"
    return Section(f"{what} at p = {rates.p:g}: {_figure(run, part)}", notes=notes)


def _tried(run: Run, rates: Rates) -> Iterator[str]:
    search, injection = run.header.search, run.header.injection
    if search and injection:
        kind = "elementary sets" if search.leaves else "leafless sets"
        yield (
            f"tried: the supports of weight ≤ {injection.w_max} in the {kind} with a ≤ {search.a_max} and "
            f"b ≤ {search.b_max}; they can hold only a part of the rate"
        )
    for sample, what in (rates.plain, "plain"), (rates.guided, "guided"):
        if sample:
            yield f"tried: {sample.shots:,} {what} shots, which can meet only a part of the ways to fail"
    if rates.splitting:
        yield f"tried: splitting, with {rates.splitting.total.decodes:,} decodes"


def _no_answer(run: Run, rates: Rates) -> Section:
    search = run.header.search
    notes = [*filter(None, [memory_text(run.header.model)]), *_discards(run, rates), *_tried(run, rates)]
    rate = "the rate per kept shot" if run.may_discard else "the rate"
    if rates.bound is None or rates.discard_rate == 1:
        known = f"{rate} is unknown, not zero"
    else:
        known = f"{rate} is below {rates.bound.high:.1e} (95%)"
    if rates.splitting is None:
        notes.append(f"next: {_SPLIT}")
    elif rates.splitting.total.ending == "capped":
        notes.append("next: monte-carlo --split with a larger --max-shots, or none")
    if search and run.header.injection and not run.failures:
        leaves = "" if search.leaves else "lets-expand --leaves, or "
        notes.append(f"next, for the causes: {leaves}a wider range with --a-max, --b-max and --w-max")
    return Section(f"No failure found at p = {rates.p:g}: {known}", notes=notes)


def _no_sound_answer(p: float, splitting: Splitting) -> Section:
    figure = f"{splitting.estimate.mean:.1e} per shot"
    if not splitting.is_rough:
        notes = [f"splitting gave {figure}, which is too low", *_certain(splitting)[:1]]
        return Section(f"No sound figure at p = {p:g}", notes=notes)
    note = f"splitting gave only a rough figure, {figure}: add {p:g} to monte-carlo --p to measure it"
    return Section(f"Not measured at p = {p:g}", notes=[note])


def _answer(run: Run, rates: Rates) -> Section:
    if run.header.lightest and not run.header.decoder:
        return Section(run.header.lightest.distance.capitalize(), notes=[f"no decoder has run: {_SPLIT}"])
    if rates.whole:
        return _whole_answer(run, rates, rates.whole)
    if rates.part:
        return _part_answer(run, rates, rates.part)
    if rates.splitting and not rates.splitting.may_lead and not rates.bound:
        return _no_sound_answer(rates.p, rates.splitting)
    return _no_answer(run, rates)


def verdict(run: Run, curve: list[Rates]) -> Section:
    """Give the answer at the curve's leading p, with all warnings about the curve."""
    lead = leading(run, curve)
    answer = _answer(run, lead)
    notes = list(answer.notes)
    for rates in curve:
        if rates.p == run.header.model.p and rates.p != lead.p and rates.part:
            notes.append(f"at p = {rates.p:g} a part of the rate is {_figure(run, rates.part)}")
    return answer._replace(notes=[*notes, *(f"warning: {text}" for text in cautions(run, curve))])


def verdicts(curves: Sequence[Curve]) -> list[Section]:
    """Give each run's answer, under its label if there are several."""
    answers = [verdict(curve.run, curve.rates) for curve in curves]
    if len(curves) == 1:
        return answers
    return [answer._replace(title=f"{curve.label}: {answer.title}") for curve, answer in zip(curves, answers)]
