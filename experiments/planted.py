"""`planted.py STREAM SHOTS` gives the part of the rate that holds a large cluster, for Relay and `escape`.

No shot is chosen by either decoder's outcome, so this also meets failures that only `escape` has. It says
nothing of shots with no such cluster.
"""

from __future__ import annotations

import sys

import numpy as np

import demts
from demts.running.engine import Engine, open_engine
from demts.sampling.budget import Budget
from demts.sampling.clusters import SIZES, Clusters
from demts.sampling.event import Event
from demts.sampling.importance import Planting, planted_failures
from demts.sampling.intervals import weighted
from demts.sampling.noise import Noise
from demts.sampling.splitting.allocation import SupportsAndClusters
from demts.stream.run import gather

SMALLEST = 6  # faults in a cluster. On bb288 those of 5 would take ten times the shots for as tight a bound
DECODERS = demts.Decoder("relay", {"arithmetic": "int16"}), demts.Decoder("escape")


def described(engine: Engine, p: float, shots: int) -> str:
    budget, noise = Budget(engine), Noise.of(engine.model, p, 0)
    guide = SupportsAndClusters(None, Clusters(engine.model, noise.probability))
    # A larger cluster is rarer and fails more often, so its shots fall off more slowly than its mass.
    scores = (SIZES >= SMALLEST) * guide.masses**-0.5
    plan = Planting(guide, scores, noise, Event.of(engine.decoder), shots)
    failures = engine.run(planted_failures(plan, budget, budget.batch_size(noise.faults_per_shot)))
    rate = float(failures.weight.sum())
    heaviest = 1 / float(plan.density[scores > 0].min())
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
