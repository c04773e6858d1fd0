"""A wrapper: min-sum, and Relay if that gives no answer."""

import numpy as np

from demts import Decoder, columns
from demts.lanes.jobs import CONVERGED
from demts.registry.kind import Kind

FIRST, SECOND = Decoder("minsum", {"max_iter": 4}), Decoder("relay", {"num_sets": 2})
KIND = Kind(__name__, "min-sum, and Relay if that gives no answer", {}, randomised=True)


def wrap(model, decoder, opened):
    first, second = opened(model, FIRST), opened(model, SECOND)

    async def submit(jobs, rank):
        decoded = await first(jobs, rank)
        rows = np.flatnonzero(decoded.status != CONVERGED)
        again = await second(columns.take(jobs, rows), rank)
        again.iterations[:] += decoded.iterations[rows]
        return columns.put(decoded, rows, again)

    return submit
