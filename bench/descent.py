"""`descent.py STREAM DECODER P:TRIES...` gives the whole rate on each rung of one descent of fixed effort.

It serves a decoder whose failures are too slow for the small first rounds of `--split`. Nothing is stirred or
planted, so the ladder must be short. The first rung gets plain shots, and each other one thinned copies.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence

import demts
from demts.running.engine import open_engine
from demts.sampling.intervals import weighted
from demts.sampling.meter import Meter
from demts.sampling.splitting.ladder import Step
from demts.sampling.splitting.moves import finish
from demts.sampling.splitting.rungs import Rung
from demts.sampling.splitting.samples import NONE
from demts.sampling.splitting.tally import Tally
from demts.stream.run import gather


def descent(meter: Meter, plan: Sequence[tuple[float, int]]) -> Iterator[Tally]:
    samples, upper = NONE, None
    for p, tries in plan:
        step = Step(Rung.at(meter.engine.model, p), upper)
        samples = step.corrected(meter, step.attempt(meter, samples, tries))
        ((failures, _),) = finish(meter, [samples])
        tally = Tally()
        tally.add(failures, plan[0][1], 1)
        yield tally
        upper = step.rung


def described(tally: Tally) -> str:
    if not tally.mean:
        return "no failure"
    low, high = weighted(tally.mean, tally.stderr, tally.heaviest)
    ancestors = (tally.mean / tally.norm) ** 2
    return f"{tally.mean:.2e} per shot (95%: {low:.1e} to {high:.1e}), from {ancestors:.0f} ancestors"


def main() -> None:
    with open(sys.argv[1], "rb") as source:
        model = gather(demts.read(source)).header.model
    decoder = demts.Decoder(sys.argv[2])
    plan = [(float(p), int(tries)) for p, tries in (rung.split(":") for rung in sys.argv[3:])]
    with open_engine(model, decoder, 0, demts.Context()) as engine:
        for (p, _), tally in zip(plan, descent(Meter(engine, 0), plan)):
            print(f"{decoder} at p = {p:g}: {described(tally)}", flush=True)


if __name__ == "__main__":
    main()
