"""What a reader must know before trusting a run's rates, in any format."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from demts.analysis.rates import Curve, Rates
from demts.analysis.soundness import Splitting
from demts.model.model import APPROXIMATE_WARNING
from demts.sampling.doubts import contradictions, doubts
from demts.search.halving import halving_cautions
from demts.search.reach import blind_spots
from demts.stream.old_streams import cautions_of_age
from demts.stream.run import Run

_NAMED_RUNS = 3  # A warning about more runs than this counts the rest, so that it stays one line.


def _conflicts(splitting: Splitting) -> Iterator[str]:
    if not splitting.bounds_above or (splitting.is_sound and not splitting.estimate.mean):
        return
    bound = max(splitting.bounds_above, key=lambda bound: bound.low)
    below = f"at p = {splitting.total.p:g} the rate from splitting is below {bound.what}, {bound.rate:.1e}"
    if splitting.is_sound:
        yield f"{below}, though within the error bars: a smaller --precision would settle it"
    else:
        yield f"{below}, and is not sound: splitting has probably missed a kind of failure"


def cautions(run: Run, curve: list[Rates]) -> Iterator[str]:
    """Give each warning about these rates of the run."""
    header = run.header
    if header.injection:
        yield from blind_spots(header, empty=not run.sets)
    if header.model.approximate:
        yield APPROXIMATE_WARNING
    yield from halving_cautions(header)
    yield from cautions_of_age(run)
    if header.decoder:
        yield from contradictions(header.decoder, run.logicals)
    for splitting in (rates.splitting for rates in curve if rates.splitting):
        yield from doubts(splitting.total, header.samplings[splitting.total.run])
        yield from _conflicts(splitting)


def shared_cautions(curves: Sequence[Curve]) -> list[str]:
    """Give each warning about many runs once, after the names of the runs that it is about."""
    about = defaultdict(list)
    for run, label, curve in curves:
        for text in cautions(run, curve):
            about[text].append(label)
        if not any(rates.whole or rates.bound for rates in curve):
            about["left out, as there is no sound whole rate"].append(label)
    lines = []
    for text, labels in about.items():
        rest = f" and {len(labels) - _NAMED_RUNS} more" if labels[_NAMED_RUNS:] else ""
        lines.append(f"{'; '.join(labels[:_NAMED_RUNS])}{rest}: {text}")
    return lines
