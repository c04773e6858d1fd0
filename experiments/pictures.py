"""`pictures.py FOLDER` draws escape.png and both-bases.png there, from the pooled runs in `results/`."""

from __future__ import annotations

import sys
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pooled import Pooled, pooled, read_csv

from demts.report.pictures import COLOURS, GREY, GRID, render

ROUNDS = 12
LOW_P = 0.001  # The decoders of one basis were measured at these two values of p.
HIGH_P = 0.003
ONE_BASIS = {
    "relay": "Relay",
    "relay(arithmetic=int16)": "Relay",
    "relay(stop_nconv=5, arithmetic=int16)": "Relay, 5 solutions",
    "elms": "ELMS",
    "impulse(arithmetic=int16)": "ImpulseBP (reconstructed)",
    "escape": "escape",
    "bposd": "BP+OSD",
}
BOTH_BASES = {
    "escape-correlated": "escape-correlated",
    "escape-correlated(exchanges=1)": "escape-correlated, one exchange",
    "relay-correlated(arithmetic=int16)": "relay-correlated",
}
BESIDE_THOSE = {
    "escape": "escape, Z alone",
    "relay": "Relay, Z alone",
    "relay(arithmetic=int16)": "Relay, Z alone",
}
PUBLISHED = {"gari-24": ("GARI-24, published", "--"), "relay-xyz": ("Relay, both bases, published", ":")}
# Relay with five solutions at LOW_P has our count of iterations, and the rate of arXiv:2611.13373.
FIVE_SOLUTIONS = 37.4, 1.3e-8


def _point(axes: Axes, x: float, figure: Pooled, **style: object) -> None:
    axes.errorbar(
        x, figure.rate, [[figure.rate - figure.low], [figure.high - figure.rate]], capsize=3, **style
    )


def _name(axes: Axes, name: str, place: tuple[float, float]) -> None:
    axes.annotate(name, place, (8, -3), textcoords="offset points", fontsize=9)


def one_basis() -> Figure:
    """Draw each decoder's rate against its mean iterations."""
    picture = Figure((7.5, 4.6), layout="constrained")
    axes = picture.add_subplot(
        xscale="log", yscale="log", xlabel="mean iterations a shot", ylabel="failures per round"
    )
    colours = dict(zip(dict.fromkeys(ONE_BASIS.values()), COLOURS))
    for (decoder, p), figure in pooled("escape").items():
        if name := ONE_BASIS.get(decoder):
            _point(axes, figure.iterations, figure, fmt="o" if p == LOW_P else "s", color=colours[name])
            _name(axes, name, (figure.iterations, figure.rate))
    axes.plot(*FIVE_SOLUTIONS, "o", color=GREY, fillstyle="none")
    _name(axes, "Relay, 5 solutions (published rate)", FIVE_SOLUTIONS)
    axes.set_title(f"Gross code: circles at p = {LOW_P}, squares at p = {HIGH_P}; 95% intervals", fontsize=11)
    axes.set_xlim(right=6 * axes.get_xlim()[1])  # This leaves room for the last name.
    axes.grid(color=GRID)
    return picture


def _published(decoder: str) -> dict[float, float]:
    rows = (row for row in read_csv("published-both-bases.csv") if row["decoder"] == decoder)
    return {float(row["p"]): int(row["errors"]) / int(row["shots"]) / ROUNDS for row in rows}


def both_bases() -> Figure:
    """Draw the correlated decoders beside published ones, against p and against mean iterations."""
    picture = Figure((10, 5.6), layout="constrained")
    by_p, by_effort = picture.subplots(1, 2, sharey=True, subplot_kw={"xscale": "log", "yscale": "log"})
    names = BOTH_BASES | BESIDE_THOSE
    colours = dict(zip(dict.fromkeys(names.values()), COLOURS))
    for (decoder, p), figure in (pooled("both-bases") | pooled("escape")).items():
        if name := names.get(decoder):
            style = {"fmt": "o" if decoder in BOTH_BASES else "s", "color": colours[name], "label": name}
            _point(by_p, p, figure, **style)
            if p in (LOW_P, HIGH_P):
                _point(by_effort, figure.iterations, figure, **style)
    for decoder, (name, line) in PUBLISHED.items():
        rates = _published(decoder)
        by_p.plot(list(rates), list(rates.values()), line, color=GREY, label=name)
        for p in LOW_P, HIGH_P:
            by_effort.axhline(rates[p], linestyle=line, color=GREY)
    ticks = list(_published("gari-24"))
    by_p.set_xticks(ticks, [f"{p:g}" for p in ticks])
    by_p.set_xticks([], minor=True)
    by_p.set(xlabel="p", ylabel="failures per round", title="IBM's gross circuit; 95% intervals")
    by_effort.set(xlabel="mean iterations a shot", title=f"Below: p = {LOW_P:g}. Above: p = {HIGH_P:g}")
    for axes in by_p, by_effort:
        axes.grid(color=GRID)
    handles, labels = by_p.get_legend_handles_labels()
    legend = dict(zip(labels, handles))
    picture.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3, frameon=False)
    return picture


if __name__ == "__main__":
    Path(sys.argv[1], "escape.png").write_bytes(render(one_basis(), "png"))
    Path(sys.argv[1], "both-bases.png").write_bytes(render(both_bases(), "png"))
