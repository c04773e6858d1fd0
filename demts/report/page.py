"""One self-contained HTML page."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from html import escape

from matplotlib.figure import Figure

from demts.analysis.aborts import aborts_of
from demts.analysis.catalogue import Tables, tabulate
from demts.analysis.causes import Causes
from demts.analysis.points import Points, is_sweep
from demts.analysis.rates import Curve, Rates, labels_of, rates_of
from demts.analysis.tails import tail_of
from demts.context import DEFAULT, Context
from demts.errors import DemtsError
from demts.registry.kind import Can
from demts.replaying.again import Replayer
from demts.replaying.trace import Shot, Tracer
from demts.report.abort_picture import abort_figure
from demts.report.abort_sections import abort_section
from demts.report.catalogue_sections import catalogue_sections, ranks_across, topology_section
from demts.report.cause_pictures import CORE_KEY, blame_figure, budget_figure, core_figure
from demts.report.cause_sections import blame_section, cause_section, cause_sections
from demts.report.cautions import shared_cautions
from demts.report.formats import printable
from demts.report.pictures import render
from demts.report.rate_picture import rate_figure
from demts.report.rate_sections import rate_sections, tail_section
from demts.report.replay_sections import ending
from demts.report.sections import Section, describe
from demts.report.sweep_picture import sweep_figure
from demts.report.sweep_sections import rates_section, ratio_sections
from demts.report.tail_picture import tail_figure
from demts.report.topology_picture import topology_figure, worst
from demts.report.trace_picture import TRACE_KEY, trace_figure
from demts.report.verdict import verdict, verdicts
from demts.stream.records import Header, Stream
from demts.stream.run import Run, gather
from demts.version import VERSION

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff }
body { max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
h1, h2, p { overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 2px solid #0072b2 }
h3, h4 { margin-bottom: .4rem }
figure { margin: 0; display: grid; grid-template-columns: repeat(auto-fill, minmax(max(10rem, 30%), 1fr)) }
img { max-width: 100% }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .2rem .6rem; text-align: right }
td { white-space: nowrap }
th { border-bottom: 1px solid #888; vertical-align: bottom }
tbody tr:nth-child(even) { background: #f3f6f8 }
header { background: #eef5fa; border-left: 4px solid #0072b2; padding: .1rem 1rem .6rem; margin: 1rem 0 }
summary { cursor: pointer; overflow-wrap: anywhere }
details[open] { margin-bottom: 1.5rem }
p { color: #555; margin: .3rem 0 }
</style>"""


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(printable(text))}</{name}>"


def _html(section: Section, heading: str = "h3") -> str:
    head = "".join(_tag("th", cell) for cell in section.headings)
    body = "".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>\n" for row in section.cells)
    table = f"<div><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>" if body else ""
    return _tag(heading, section.title) + table + "".join(_tag("p", note) for note in section.notes)


def _image(figure: Figure, description: str) -> str:
    data = b64encode(render(figure, "svg")).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{data}">'


def _settings(header: Header) -> Section:
    groups = [
        ("search", header.search),
        ("inject", header.injection),
        *(("monte-carlo", s) for s in header.samplings),
    ]
    values = [(name, asdict(group)) for name, group in groups if group]
    values += [(header.decoder.name, header.decoder.settings)] if header.decoder else []
    return Section(
        "Settings",
        notes=[f"{name}: {', '.join(f'{k} = {v}' for k, v in given.items())}" for name, given in values],
    )


def _rate(curves: list[Curve]) -> Iterator[str]:
    for section in verdicts(curves):
        yield f"<header>{_html(section)}</header>"
    if curves:
        yield _image(rate_figure(curves), "Logical error rate against physical error rate")
    yield from map(_html, ratio_sections(Points.of(curves)))


def _blame(curves: list[Curve]) -> Iterator[str]:
    blames = {
        f"{curve.label}, p = {rates.p:g}": rates.blame
        for curve in curves
        for rates in curve.rates
        if rates.blame and rates.blame.shares
    }
    unknown = [
        label
        for _, label, curve in curves
        if any(rates.whole for rates in curve)
        and not any(rates.blame and rates.blame.shares for rates in curve)
    ]
    if blames or unknown:
        yield _tag("h2", "The decoder, or the code?")
    if blames:
        yield _image(blame_figure(blames), "The blame, as in the table below")
        yield from map(_html, blame_section(blames, "run"))
    for label in unknown:
        yield _tag("p", f"The stream of {label} has no corrections to go by, so its blame is unknown.")


def _tails(runs: dict[str, Run]) -> Iterator[str]:
    """Draw and tabulate the tail of each run that was given `--tail`."""
    tails = {
        label: tail_of(run)
        for label, run in runs.items()
        if any(sampling.tail for sampling in run.header.samplings) and (run.tails or run.iterations)
    }
    if tails:
        yield _tag("h2", "The slowest decodes")
        yield _image(tail_figure(tails), "The tail of the iteration count, as in the tables below")
    for label, tail in tails.items():
        yield _tag("h3", label) + _html(tail_section(tail), "h4")


def _aborts(runs: dict[str, Run]) -> Iterator[str]:
    """Draw and tabulate the rate against the discards, for each run that has confidences and a whole rate."""
    curves = {}
    for label, run in runs.items():
        with suppress(DemtsError):
            curves[label] = aborts_of(run)
    if curves:
        yield _tag("h2", "Discarding doubtful shots")
        yield _image(abort_figure(curves), "The rate against the discards, as in the tables below")
    for label, curve in curves.items():
        yield _tag("h3", label) + _html(abort_section(curve), "h4")


def _worst_trace(cause: Causes, context: Context) -> Iterator[str]:
    """Draw the decode of the worst core, if the decoder is one of ours and that decode can be repeated."""
    header = cause.run.header
    if header.decoder is None or not header.decoder.can(Can.TRACE):
        return
    yield _tag("h4", "The decode of the worst core")
    core = cause.worst()
    if core.key is None and header.decoder.kind.randomised:
        yield _tag("p", "The stream is from a release that kept no keys, so it cannot be repeated.")
        return
    replayer = Replayer.of(cause.run, None, None, 0, context)
    tracer = Tracer(replayer, Shot.of(replayer, core), context)
    steps, result = tracer.follow()
    if not steps:
        yield _tag("p", "It flips no detector, so the decoder makes no iteration.")
        return
    figure = trace_figure(ending(tracer, steps, result), header.model, steps, tracer.trap(steps, result))
    yield _image(figure, "The unsatisfied checks and the posteriors in each iteration")
    yield _tag("p", TRACE_KEY)


def _cores(causes: dict[str, Causes], context: Context) -> Iterator[str]:
    yield _tag("h2", "The worst cores")
    yield _tag("p", f"A core is a failure shrunk to a few faults that still fail. {CORE_KEY}")
    for label, cause in causes.items():
        yield _tag("h3", label)
        drawn = [
            _image(core_figure([(cause.model, row)]), "A core, as listed below")
            for row in cause.rows("core")[:6]
        ]
        yield f"<figure>{''.join(drawn)}</figure>"
        yield from (_html(section, "h4") for section in cause_sections(cause, "core", 10))
        yield from _worst_trace(cause, context)


def _budget(causes: dict[str, Causes]) -> Iterator[str]:
    yield _tag("h2", "The error budget")
    known = {label: cause for label, cause in causes.items() if cause.model.circuit is not None}
    for by in ("origin", "step", "round") if known else ():
        tables = {f"{label}, p = {cause.p:g}": cause.rows(by) for label, cause in known.items()}
        yield _image(budget_figure(tables, by), f"Shares of the rate by {by}")
    for label, cause in causes.items():
        yield _tag("h3", label)
        yield from (
            _html(cause_section(cause, by, 8), "h4")
            for by in (("origin", "gate") if label in known else ("origin",))
        )


def _details(run: Run, curve: list[Rates] | None, tables: Tables | None, context: Context) -> Iterator[str]:
    yield _html(describe(run, is_cautioned=bool(curve)), "h2")
    yield from map(_html, rate_sections(run, curve, context, blame=False) if curve else [])
    if tables:
        if drawn := worst(tables.topologies, 6):
            yield _tag("h3", "The worst topologies" if run.header.injection else "The commonest topologies")
            yield _image(topology_figure(drawn), "Drawings of the topologies listed below")
            yield _tag(
                "p", "Circles are faults; white squares are satisfied checks, and black ones unsatisfied."
            )
        yield from map(_html, [topology_section(tables, 15), *catalogue_sections(tables, "class")])
    yield _html(_settings(run.header))


def _page(title: str, body: Iterable[str]) -> str:
    head = [_HEAD, _tag("title", title), "</head><body>", _tag("h1", title)]
    return "\n".join(
        [
            *head,
            *body,
            _tag("p", f"Made by demts {VERSION}. Its manual's glossary explains the columns."),
            "</body></html>\n",
        ]
    )


def _sweep(curves: list[Curve], x: str | None, group: str | None, context: Context) -> Iterator[str]:
    """Give the curves and their ratios, and then each run, folded."""
    points = Points.of(curves)
    if warnings := shared_cautions(curves):
        yield f"<header>{_html(Section('Warnings', notes=warnings))}</header>"
    yield _image(sweep_figure(points, x, group), "The rates of the table below")
    yield from (_html(section, "h2") for section in [*ratio_sections(points), rates_section(points)])
    yield _tag("h2", "Each run")
    yield _tag("p", "demts-report on one stream also draws its causes.")
    for run, label, curve in curves:
        sections = [
            verdict(run, curve),
            describe(run, is_cautioned=True),
            *rate_sections(run, curve, context),
            _settings(run.header),
        ]
        yield f"<details>{_tag('summary', label)}{''.join(_html(s, 'h4') for s in sections)}</details>"


def html_report(
    *streams: Stream,
    p: Iterable[float] | None = None,
    x: str | None = None,
    group: str | None = None,
    context: Context = DEFAULT,
) -> str:
    """Make the page of `demts-report`: a sweep's curves, or a few runs' rates, causes and trapping sets.

    Args:
        streams: A stream for each run.
        p: The physical error rates to show, as for `floor`.
        x: The key of the files' names to draw the whole rates against. By default that is p.
        group: The key that gets a colour for each of its values. By default that is the distance.
        context: The threads, and the callback for progress.

    Returns:
        One HTML page, which needs no other file and no network.
    """
    gathered = list(map(gather, streams))
    values = None if p is None else list(p)
    runs = dict(zip(labels_of(gathered), gathered))
    rated = {label: run for label, run in runs.items() if run.header.decoder or run.header.lightest}
    rates = {label: rates_of(run, values, rough=True) for label, run in rated.items()}
    curves = [Curve(runs[label], label, curve) for label, curve in rates.items()]
    if x or group or is_sweep(gathered):
        return _page(f"Failure rates of {len(curves)} runs", _sweep(curves, x, group, context))
    causes = {label: Causes.of(run) for label, run in runs.items() if any(c.faults.size for c in run.cores)}
    tables = {
        label: tabulate(run, context)
        for label, run in runs.items()
        if run.header.search or label not in rates
    }
    body = [*_rate(curves), *_blame(curves), *_tails(runs), *_aborts(runs)]
    if causes:
        body += [*_cores(causes, context), *_budget(causes)]
    body += (_html(section, "h2") for section in ranks_across(tables))
    for label, run in runs.items():
        body += _details(run, rates.get(label), tables.get(label), context)
    names = ", ".join(dict.fromkeys(run.header.model.name for run in gathered))
    return _page(f"{'Error floor' if tables else 'Failure rate'}: {names}", body)
