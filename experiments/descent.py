"""`descent.py STREAM DECODER P:TRIES...` gives the whole rate at the last P, by one descent of fixed effort.

It serves a decoder whose failures are too slow for the small first rounds of `--split`. The levels are the
real noise at each P, and have no MCMC moves, so they must be few.
"""

from __future__ import annotations

import sys

import demts
from demts.estimate import Estimate
from demts.hashing import derive
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.splitting.descent import Descent, Step, descend
from demts.sampling.splitting.levels import Level
from demts.sampling.tally import Tally
from demts.stream.run import gather


def described(tally: Tally) -> str:
    if not tally.mean:
        return "no failure"
    low, high = Estimate(tally.mean, tally.stderr, tally.heaviest).interval
    lineages = (tally.mean / tally.norm) ** 2
    return f"{tally.mean:.2e} per shot (95%: {low:.1e} to {high:.1e}), from {lineages:.0f} lineages"


def main() -> None:
    with open(sys.argv[1], "rb") as source:
        model = gather(demts.read(source)).header.model
    decoder = demts.Decoder(sys.argv[2])
    levels = (argument.split(":") for argument in sys.argv[3:])
    steps = [Step(Level.at(model, float(p)), Event.of(decoder), int(tries)) for p, tries in levels]
    with open_engine(model, decoder, 0, demts.Context()) as engine:
        outcome = engine.run(descend(Descent(steps), Budget(engine), derive(0)))
    tally = Tally()
    tally.add(outcome.failures, steps[0].tries, effort=1)
    print(f"{decoder} at p = {steps[-1].level.p:g}: {described(tally)}")


if __name__ == "__main__":
    main()
