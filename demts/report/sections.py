"""Results as titled tables with notes, shared by the text output and the HTML page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from demts.estimate import Estimate
from demts.model.bases import basis_of
from demts.model.model import APPROXIMATE, Model
from demts.rows import Row
from demts.stream.run import Run

Column = tuple[str, str, Callable[[Any], str]]  # A column is a heading, a field, and that field's format.


class Section(NamedTuple):
    """A title, a table that may be empty, and the lines of text below it."""

    title: str
    headings: Sequence[str] = ()
    cells: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()


count = "{:,}".format
percent = "{:.1%}".format


def share_text(share: float, stderr: float) -> str:
    """Write a share with its standard error, which is never rounded to nothing."""
    return f"{share:.0%} ± {max(0.01, stderr):.0%}"


def relative(error: float) -> str:
    """Write a relative error as a percentage."""
    return f"{error:.0%}" if error >= 0.01 else "under 1%"


def factor(value: float) -> str:
    """Write a ratio to three digits, or whole if it is in the thousands."""
    return f"{value:,.0f}" if 1e3 <= value < 1e6 else f"{value:.3g}"


def rate_text(rate: Estimate) -> str:
    """Write a rate with its relative error or, if nothing was seen, its 95% limit."""
    if rate.mean:
        return f"{rate.mean:.2e} ± {relative(rate.stderr / rate.mean)}"
    return f"< {rate.high:.1e}" if rate.high else "never"


def iterations_text(iterations: Estimate) -> str:
    """Write the mean iterations with their relative error."""
    mean, stderr = iterations.mean, iterations.stderr
    if not mean:
        return f"about 0 ± {stderr:.0e}"
    return f"{mean:{',.0f' if mean >= 100 else '.3g'}} ± {relative(stderr / mean)}"


def discard_text(rate: float) -> str:
    """Write a share of discarded shots, with digits enough to show what is kept."""
    return f"{100 * rate:.3g}%" if rate < 0.99 or rate == 1 else f"all but {100 * (1 - rate):.2g}%"


def per_shot(run: Run) -> str:
    """Name the unit of the run's rates."""
    return "kept shot" if run.may_discard else "shot"


def memory_text(model: Model) -> str | None:
    """Say which memory a model's rates are of, if that is known."""
    return {"x": "X memory", "z": "Z memory", "xz": "X and Z memories together"}.get(basis_of(model) or "")


def _judging(model: Model) -> list[str]:
    def named(observables: tuple[int, ...]) -> str:
        return ", ".join(f"L{k}" for k in observables)

    notes = []
    if detectors := len(model.postselected_detectors):
        notes.append(f"a shot is discarded if any of {detectors:,} post-selected detectors fires")
    if model.postselected_observables:
        notes.append(
            f"a shot is discarded if it gets any of these wrong: {named(model.postselected_observables)}"
        )
    if model.kept_observables:
        notes.append(f"only these observables can fail: {named(model.kept_observables)}")
    return notes


def table(title: str, columns: list[Column], rows: list[Row], notes: Sequence[str] = ()) -> Section:
    """Lay out the rows under these columns. A column in which no row has a value is left out."""
    shown = [column for column in columns if any(row.get(column[1]) is not None for row in rows)]
    cells = [
        ["-" if row.get(field) is None else show(row[field]) for _, field, show in shown] for row in rows
    ]
    return Section(title, [heading for heading, _, _ in shown], cells, notes)


def describe(run: Run, is_cautioned: bool = False) -> Section:
    """Say what was run, and what was assumed. With `is_cautioned`, leave out what `cautions` says."""
    header, model = run.header, run.header.model
    rounds = f", {model.rounds} rounds" if model.rounds else ""
    rounds += f", {memory}" if (memory := memory_text(model)) else ""
    priors = f"noise at p = {model.p:g}" if model.believed else f"priors at p = {model.p:g}"
    notes = [
        f"{model.num_detectors:,} detectors, {model.num_faults:,} faults, "
        f"{model.num_observables:,} observables, "
        f"symmetry of order {model.group.order}, {priors}{rounds}"
    ]
    if header.search:
        kind = "elementary sets, leaves included," if header.search.leaves else "LETS"
        weights = f", supports of weight ≤ {header.injection.w_max}" if header.injection else ""
        notes.append(f"{kind} with a ≤ {header.search.a_max}, b ≤ {header.search.b_max}{weights}")
    if header.lightest:
        has_halves = header.injection and header.injection.halves
        notes.append(header.lightest.distance + "; halves of logical errors are supports" * bool(has_halves))
    if header.selection:
        notes.append("SELECTION: the sets or failures were imported or filtered, and may not be all")
    if run.is_budgeted:
        decoded, orbits = (
            sum(getattr(t, field) for t in run.tested) for field in ("decoded_orbits", "orbits")
        )
        some = f"{decoded:,} of {orbits:,}" if decoded < orbits else "only some"
        notes.append(f"SAMPLED: {some} orbits were decoded, so counts of failures are estimates")
    if header.decoder and header.decoder.kind.caveat:
        notes.append(header.decoder.kind.caveat)
    title = f"{model.name}, decoder {header.decoder}" if header.decoder else model.name
    said = APPROXIMATE if is_cautioned and model.approximate else None
    return Section(title, notes=[*notes, *_judging(model), *(note for note in model.notes if note != said)])
