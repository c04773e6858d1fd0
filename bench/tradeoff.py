"""Rate against effort: `tradeoff.py PICTURE STREAM...` prints a CSV row for each total that was asked for."""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import demts
from demts.report.floor import floor_rows
from demts.report.formats import as_data
from demts.report.pictures import COLOURS, render
from demts.rows import Row
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.noise import Noise
from demts.stream.run import Run, gather

ITERATIONS = 6e5  # of the shots that are timed
NAMES = {"relay": "Relay", "elms": "ELMS", "impulse": "ImpulseBP (reconstructed)", "escape": "escape"}
PUBLISHED_RELAY_5 = 1.3e-8  # per round at p = 0.001, on this model


def effort(run: Run, p: float, budget: float = ITERATIONS) -> Row:
    """Of ordinary shots, on one core."""
    assert run.header.decoder is not None
    noise = Noise.of(run.header.model, p, 0)
    with open_engine(run.header.model, run.header.decoder, 0, demts.Context(1)) as engine:
        decode = Budget(engine).decode
        shots = int(budget / engine.run(decode(*noise.draw(np.arange(300))))[1].iterations.mean())
        start = time.process_time()
        iterations = engine.run(decode(*noise.draw(300 + np.arange(shots))))[1].iterations
    return {
        "shots_timed": shots,
        "microseconds": round((time.process_time() - start) / shots * 1e6),
        "mean_iterations": round(float(iterations.mean()), 1),
        "iterations_stderr": round(float(iterations.std() / np.sqrt(shots)), 1),
        "iterations_99.9": int(np.percentile(iterations, 99.9)),
    }


def name_of(decoder: demts.Decoder) -> str | None:
    """Variants of escape are left out of the picture."""
    if decoder.name == "escape" and decoder != demts.Decoder("escape"):
        return None
    solutions = decoder.settings.get("stop_nconv", 1)
    return NAMES[decoder.name] + (f", {solutions} solutions" if solutions > 1 else "")


def draw(points: list[tuple[str, Row]], five_solutions: float | None) -> Figure:
    figure = Figure((7.5, 4.6), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="mean iterations a shot", ylabel="failures per round"
    )
    colours = dict(zip(dict.fromkeys(name for name, _ in points), COLOURS))
    for name, row in points:
        rate, low, high = (row[key] / row["rounds"] for key in ("total", "total_low", "total_high"))
        style = {"fmt": "o" if row["p"] == 0.001 else "s", "color": colours[name], "capsize": 3}
        axes.errorbar(row["mean_iterations"], rate, [[rate - low], [high - rate]], **style)
        axes.annotate(name, (row["mean_iterations"], rate), (8, -3), textcoords="offset points", fontsize=9)
    if five_solutions:
        axes.plot(five_solutions, PUBLISHED_RELAY_5, "o", color="#555555", fillstyle="none")
        place = five_solutions, PUBLISHED_RELAY_5
        axes.annotate(
            "Relay, 5 solutions (published rate)", place, (8, -3), textcoords="offset points", fontsize=9
        )
    axes.set_title("Gross code: circles at p = 0.001, squares at p = 0.003; 95% intervals", fontsize=11)
    axes.set_xlim(right=6 * axes.get_xlim()[1])
    axes.grid(color="#dddddd")
    return figure


def main() -> None:
    rows, points, five_solutions = [], [], None
    for path in sys.argv[2:]:
        with open(path, "rb") as source:
            run = gather(demts.read(source))
        assert run.header.decoder is not None
        for row in floor_rows(run, run.header.samplings[-1].p):
            kept = (
                "decoder",
                "p",
                "rounds",
                "total",
                "total_stderr",
                "total_low",
                "total_high",
                "total_per_round",
            )
            rows.append({key: row[key] for key in kept} | effort(run, row["p"]))
            points += [(name, rows[-1])] if (name := name_of(run.header.decoder)) else []
        if run.header.decoder.settings.get("stop_nconv") == 5:
            rows.append({"decoder": str(run.header.decoder), "p": 0.001} | effort(run, 0.001))
            five_solutions = rows[-1]["mean_iterations"]
    Path(sys.argv[1]).write_bytes(render(draw(points, five_solutions), "png"))
    sys.stdout.buffer.write(as_data(rows, "csv"))


if __name__ == "__main__":
    main()
