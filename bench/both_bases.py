"""The gross code with both bases, beside the published rates: `both_bases.py PICTURE STREAM...`.

It prints a CSV row for each stream, at its model's p. All rates are per round.
"""

from __future__ import annotations

import csv
import sys
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tradeoff import effort

import demts
from demts.report.floor import floor_rows
from demts.report.formats import as_data
from demts.report.pictures import COLOURS, render
from demts.rows import Row
from demts.stream.run import gather

DATA = Path(__file__).parent.parent / "data"
ROUNDS = 12
ITERATIONS = 4e6  # of the shots that are timed. A few long decodes hold much of the mean
LOW_P, HIGH_P = 0.001, 0.003  # at which the decoders of one basis were measured too
OURS = {
    "escape-correlated": "escape-correlated",
    "escape-correlated(exchanges=1)": "escape-correlated, one exchange",
    "relay-correlated(arithmetic=int16)": "relay-correlated",
}
ONE_BASIS = {
    "escape": "escape, Z alone",
    "relay": "Relay, Z alone",
    "relay(arithmetic=int16)": "Relay, Z alone",
}
PUBLISHED = {"gari-24": ("GARI-24, published", "--"), "relay-xyz": ("Relay, both bases, published", ":")}
SECOND_HAND = {"arXiv:2607.28795": (8e-10, "x"), "arXiv:2604.08358": (1.2e-9, "+")}  # at LOW_P
COLOUR = dict(zip(dict.fromkeys([*OURS.values(), *ONE_BASIS.values()]), COLOURS))
GREY = "#555555"


def read_csv(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def measured(path: str) -> Row:
    with open(path, "rb") as source:
        run = gather(demts.read(source))
    p = run.header.model.p
    (row,) = floor_rows(run, [p])
    is_split = row.get("total") is not None
    key = "total" if is_split else "monte_carlo"
    return {
        "decoder": row["decoder"],
        "p": p,
        "method": "splitting" if is_split else "plain",
        "rate": row[key] / ROUNDS,
        **{part: row[f"{key}_{part}"] / ROUNDS for part in ("stderr", "low", "high")},
        **effort(run, p, ITERATIONS),
    }


def one_basis() -> list[Row]:
    """As `make escape` measured them."""
    columns = {"rate": "total", "low": "total_low", "high": "total_high"}
    return [
        {
            "decoder": row["decoder"],
            "p": float(row["p"]),
            "mean_iterations": float(row["mean_iterations"]),
            **{name: float(row[column]) / ROUNDS for name, column in columns.items()},
        }
        for row in read_csv(DATA / "results" / "escape.csv")
        if row["decoder"] in ONE_BASIS
    ]


def published(decoder: str) -> dict[float, float]:
    rows = (row for row in read_csv(DATA / "published-both-bases.csv") if row["decoder"] == decoder)
    return {float(row["p"]): int(row["errors"]) / int(row["shots"]) / ROUNDS for row in rows}


def draw_points(axes: Axes, rows: list[Row], across: str) -> None:
    for row in rows:
        name = (OURS | ONE_BASIS)[row["decoder"]]
        style: dict[str, Any] = {"color": COLOUR[name], "capsize": 3, "label": name}
        bars = [[row["rate"] - row["low"]], [row["high"] - row["rate"]]]
        axes.errorbar(row[across], row["rate"], bars, fmt="o" if name in OURS.values() else "s", **style)


def draw(rows: list[Row]) -> Figure:
    figure = Figure((10, 5.6), layout="constrained")
    by_p, by_effort = figure.subplots(1, 2, sharey=True, subplot_kw={"xscale": "log", "yscale": "log"})
    draw_points(by_p, rows, "p")
    draw_points(by_effort, [row for row in rows if row["p"] in (LOW_P, HIGH_P)], "mean_iterations")
    for decoder, (name, line) in PUBLISHED.items():
        rates = published(decoder)
        by_p.plot(list(rates), list(rates.values()), line, color=GREY, label=name)
        for p in LOW_P, HIGH_P:
            by_effort.axhline(rates[p], linestyle=line, color=GREY)
    for source, (rate, marker) in SECOND_HAND.items():
        by_p.plot(LOW_P, rate, marker, color="black", label=f"{source}, second-hand")
    ticks = list(published("gari-24"))
    by_p.set_xticks(ticks, [f"{p:g}" for p in ticks])
    by_p.set_xticks([], minor=True)
    by_p.set(xlabel="p", ylabel="failures per round", title="IBM's gross circuit; 95% intervals")
    by_effort.set(xlabel="mean iterations a shot", title=f"Below: p = {LOW_P:g}. Above: p = {HIGH_P:g}")
    for axes in by_p, by_effort:
        axes.grid(color="#dddddd")
    handles, names = by_p.get_legend_handles_labels()
    legend = dict(zip(names, handles))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def main() -> None:
    rows = [measured(path) for path in sys.argv[2:]]
    Path(sys.argv[1]).write_bytes(render(draw(rows + one_basis()), "png"))
    sys.stdout.buffer.write(as_data(rows, "csv"))


if __name__ == "__main__":
    main()
