"""One self-contained HTML page."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable
from dataclasses import asdict
from html import escape

from matplotlib.figure import Figure

from demts.context import DEFAULT, Context
from demts.report.floor import floor_rows
from demts.report.formats import printable
from demts.report.pictures import floor_figure, render, topology_figure, worst
from demts.report.rate_sections import floor_sections
from demts.report.sections import Section, describe, ranks_across, run_labels, table_sections
from demts.report.tables import tabulate
from demts.report.verdict import verdicts
from demts.stream.records import Header, Stream, require_catalogue
from demts.stream.run import gather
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
h3 { margin-bottom: .4rem }
img { max-width: 100% }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .2rem .6rem; text-align: right }
td { white-space: nowrap }
th { border-bottom: 1px solid #888; vertical-align: bottom }
tbody tr:nth-child(even) { background: #f3f6f8 }
header { background: #eef5fa; border-left: 4px solid #0072b2; padding: .1rem 1rem .6rem; margin: 1rem 0 }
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


def html_report(*streams: Stream, p: Iterable[float] | None = None, context: Context = DEFAULT) -> str:
    """The page for one run, or for several side by side."""
    runs, sweep = list(map(gather, streams)), None if p is None else list(p)
    labels, curves, tables, body = run_labels(runs), {}, {}, []
    for label, run in zip(labels, runs):
        body.append(_html(describe(run), "h2"))
        if run.header.decoder:
            curves[label] = floor_rows(run, sweep, rungs=True)
            body += map(_html, floor_sections(run, curves[label], context))
        if run.header.search or not run.header.decoder:
            require_catalogue(run.header)
            tables[label] = tabulate(run, context)
            if drawn := worst(tables[label].topologies, 6):
                body.append(
                    _tag("h3", "The worst topologies" if run.header.injection else "The commonest topologies")
                )
                body.append(_image(topology_figure(drawn), "Drawings of the topologies listed below"))
                body.append(
                    _tag(
                        "p",
                        "Circles are faults; white squares are satisfied checks, and black ones unsatisfied.",
                    )
                )
            body += map(
                _html,
                table_sections(tables[label], "topology", 15)[:1] + table_sections(tables[label], "class"),
            )
        body.append(_html(_settings(run.header)))
    names = ", ".join(dict.fromkeys(run.header.model.name for run in runs))
    top = [
        _HEAD,
        _tag("title", f"Error floor: {names}"),
        "</head><body>",
        _tag("h1", f"Error floor: {names}"),
    ]
    decoded = [run for run in runs if run.header.decoder]
    top += (f"<header>{_html(s)}</header>" for s in verdicts(decoded, list(curves), list(curves.values())))
    top += (
        [_image(floor_figure(curves, names), "Logical error rate against physical error rate")]
        if curves
        else []
    )
    top += map(_html, ranks_across(list(tables.values()), list(tables)))
    return "\n".join([*top, *body, _tag("p", f"Made by demts {VERSION}."), "</body></html>\n"])
