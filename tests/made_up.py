"""Decoders and samples whose behaviour a test chooses."""

import numpy as np
import stim
from exact import GUESSING_RELAY

import demts
from demts.hashing import derive, uniform
from demts.lanes.jobs import NO_CAP, NOT_CONVERGED, Decoded
from demts.running.engine import Engine
from demts.running.instances import snapshot
from demts.running.queues import BatchQueue
from demts.sampling.samples import Samples
from demts.sparse import Ragged

THREE_FAULTS = stim.DetectorErrorModel("error(0.3) D0\nerror(0.3) D1\nerror(0.3) D2\nlogical_observable L0")


def made_up_decoder(fails, model=None):
    """An engine whose decoder is `fails(jobs, luck)`, for a luck between 0 and 1. It hits any cap it gets."""
    model = model or demts.from_dem(THREE_FAULTS, p=0.01, symmetry=False)

    def backend(jobs, tick):
        decoded = Decoded.blank(len(jobs.keys), model)
        decoded.status[fails(jobs, uniform(derive(jobs.keys, 0)))] = NOT_CONVERGED
        return decoded._replace(capped=jobs.caps < NO_CAP)

    queue = BatchQueue(backend)
    return Engine(model, GUESSING_RELAY, queue.submit, queue.wait, 3, snapshot(None))


def made_up(weight, lineage=None, capped=False, first_key=0):
    count = len(weight)
    keys = derive(first_key + np.arange(count))
    decodes = keys, np.zeros(count), np.full(count, capped), np.zeros(count), np.ones((count, 1), np.int64)
    return Samples(
        Ragged.empty(count), *decodes, weight, keys if lineage is None else lineage, np.arange(count)
    )
