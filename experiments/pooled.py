"""The runs in `results/`, pooled into one figure for each decoder and p. Run it to print those figures."""

from __future__ import annotations

import csv
import math
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

HERE = Path(__file__).parent


class Pooled(NamedTuple):
    """A rate per round with its 95% interval, the runs behind it, and the mean iterations of a shot."""

    rate: float
    stderr: float
    low: float
    high: float
    runs: int
    iterations: float


def read_csv(name: str) -> list[dict[str, str]]:
    """Read a file of this folder."""
    return list(csv.DictReader((HERE / name).read_text(encoding="utf-8").splitlines()))


def _pool(runs: list[dict[str, str]]) -> Pooled:
    """Take the plain mean, as the runs had about one precision. Weighing by error bars would lean low."""
    rate = fmean(float(run["rate"]) for run in runs)

    def spread(end: str) -> float:
        return math.hypot(*(float(run[end]) - float(run["rate"]) for run in runs)) / len(runs)

    stderr = math.hypot(*(float(run["stderr"]) for run in runs)) / len(runs)
    iterations = fmean(float(run["mean_iterations"]) for run in runs if run["mean_iterations"])
    return Pooled(rate, stderr, rate - spread("low"), rate + spread("high"), len(runs), iterations)


def pooled(name: str) -> dict[tuple[str, float], Pooled]:
    """Give the figures of "escape" or "both-bases", by decoder and p."""
    runs = defaultdict(list)
    for run in read_csv(f"results/{name}.csv"):
        runs[run["decoder"], float(run["p"])].append(run)
    return {key: _pool(alike) for key, alike in runs.items()}


if __name__ == "__main__":
    for (decoder, p), figure in (pooled("escape") | pooled("both-bases")).items():
        rate = f"{figure.rate:.2e} ± {figure.stderr / figure.rate:.0%} [{figure.low:.2e}, {figure.high:.2e}]"
        print(f"{decoder}, p = {p:g}: {rate} per round, from {figure.runs} runs")
