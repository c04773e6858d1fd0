"""`planted.py STREAM SHOTS` gives the part of the rate that holds a large cluster, for Relay and `escape`.

No shot is chosen by either decoder's outcome, so this also meets failures that only `escape` has. It says
nothing of shots with no such cluster.
"""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np

import demts
from demts.running.engine import Engine, open_engine
from demts.sampling.clusters import SIZES
from demts.sampling.guide import Strata
from demts.sampling.intervals import weighted
from demts.sampling.meter import Meter
from demts.sampling.splitting.listed import Listed
from demts.sampling.splitting.moves import finish
from demts.stream.run import gather

SMALLEST = 6  # faults in a cluster. On bb288 those of 5 would take ten times the shots for as tight a bound
DECODERS = demts.Decoder("relay", {"arithmetic": "int16"}), demts.Decoder("escape")


def described(engine: Engine, p: float, shots: int) -> str:
    meter = Meter(engine, 0)
    listed = Listed.of(meter, Strata([], 0), p)
    # A larger cluster is rarer and fails more often, so its shots fall off more slowly than its mass.
    listed = replace(listed, kept=SIZES >= SMALLEST, boosts=listed.guide.masses**-0.5)
    ((failures, _),) = finish(meter, [listed.sample(meter, shots)])
    rate = float(failures.weight.sum())
    heaviest = 1 / float(listed.density(shots)[listed.kept].min())
    low, high = weighted(rate, float(np.linalg.norm(failures.weight)), heaviest)
    return f"{rate:.2e} per shot (95%: {low:.1e} to {high:.1e}), from {failures.size} failures"


def main() -> None:
    with open(sys.argv[1], "rb") as source:
        model = gather(demts.read(source)).header.model
    shots = int(float(sys.argv[2]))
    print(f"{shots:,} shots at p = {model.p:g}, each with a cluster of {SMALLEST} or more faults")
    for decoder in DECODERS:
        with open_engine(model, decoder, 0, demts.Context()) as engine:
            print(f"{decoder}: {described(engine, model.p, shots)}", flush=True)


if __name__ == "__main__":
    main()
