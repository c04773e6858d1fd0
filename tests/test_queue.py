"""Tasks, and the one queue that serves them."""

import numpy as np
import pytest
from exact import chain
from helpers import ONE, code, decode, same_results

import demts
from demts import columns
from demts.lanes.jobs import NO_CAP, Decoded, Jobs
from demts.model.syndromes import syndromes
from demts.running.engine import Engine, open_engine
from demts.running.instances import snapshot
from demts.running.queues import BatchQueue
from demts.sampling.budget import Budget, OutOfShots
from demts.sampling.noise import Noise
from demts.sparse import Ragged
from demts.tasks import Task, together

MODEL = code("bb72", 1)
SHOTS, KEYS = Noise.of(MODEL, 0.01, 0).draw(np.arange(600))
JOBS = Jobs.of(syndromes(MODEL, SHOTS), KEYS)


def test_requests_that_share_the_lanes_get_their_own_results():
    decoder = demts.Decoder("relay", {"num_sets": 5})
    with open_engine(MODEL, decoder, 0, demts.Context(3)) as engine:
        requests = [columns.take(JOBS, rows) for rows in np.array_split(np.arange(600), 37)]
        answers = engine.run(together(engine.answer(jobs, -rank) for rank, jobs in enumerate(requests)))
    assert same_results(columns.join(answers), decode(MODEL, decoder, SHOTS, KEYS, threads=1)[0])


def test_an_endless_decode_holds_up_no_other_request():
    """No faults have this syndrome, and the decoder would try for days."""
    model = demts.from_matrix(np.array([[1, 0], [1, 1], [0, 1]]), p=0.01)
    decoder = demts.Decoder("relay", {"num_sets": 10**6, "set_max_iter": 10**6})

    async def both(engine):
        endless = Task(engine.answer(Jobs.of(Ragged.from_lists([[0]]), np.arange(1))))
        for _ in range(20):
            assert not (await engine.answer(Jobs.of(Ragged.from_lists([[0, 1]]), np.arange(1)), 1)).status
        return endless.is_done

    with open_engine(model, decoder, 0, demts.Context(1)) as engine:
        assert not engine.run(both(engine))


def recording(batches):
    def backend(jobs, tick):
        batches.append(jobs.caps.tolist())
        return Decoded.blank(len(jobs.keys), MODEL)

    queue = BatchQueue(backend)
    return Engine(MODEL, demts.Decoder("bplsd"), queue.submit, queue.wait, 1, snapshot(None))


def test_a_batch_takes_all_waiting_requests_and_long_ones_wait_for_the_rest():
    engine = recording(batches := [])

    async def task(*caps):
        for cap in caps:
            await engine.answer(Jobs.of(Ragged.empty(1), np.arange(1), cap))

    engine.run(together([task(NO_CAP), task(1, 2, NO_CAP), task(3)]))
    assert batches == [[1, 3], [2], [NO_CAP, NO_CAP]]


def test_a_task_that_overspends_its_loan_gives_nothing_and_costs_all_of_it():
    budget = Budget(recording([]), limit=100)

    def spending(*counts):
        return lambda part: together(part.decode(Ragged.empty(count), np.arange(count)) for count in counts)

    async def both():
        within, over = budget.lend(50, spending(10, 20)), budget.lend(40, spending(30, 30))
        assert budget.left == 10
        return await budget.collect(within), await budget.collect(over)

    within, over = budget.engine.run(both())
    assert (len(within), over, budget.decodes, budget.left) == (2, None, 70, 30)
    with pytest.raises(OutOfShots):
        budget.engine.run(spending(31)(budget))


def test_a_jobs_own_priors_decide_and_its_posteriors_are_exact_on_a_tree():
    """On a chain of three with the syndrome 10, the errors are {0} and {1, 2}. Min-sum weighs those two."""
    model, priors = chain(3, 0.1), np.array([0.001, 0.3, 0.2])
    jobs = Jobs.of(Ragged.from_lists([[0], [0]]), np.arange(2), corrections=True, posteriors=True)
    jobs = jobs.with_priors(Ragged.from_lists([[], [0, 1, 2]]), priors)
    for arithmetic, step in ("float32", 1e-5), ("int16", 0.1):
        with open_engine(model, demts.Decoder("minsum", {"arithmetic": arithmetic}), 0, ONE) as engine:
            decoded = engine.decode(jobs)
        assert decoded.correction.lists() == [[0], [1, 2]]
        gap = np.log((1 - priors) / priors) @ [1, -1, -1]
        assert decoded.posterior.row(1) == pytest.approx(gap * np.array([1, -1, -1]), abs=step)
        assert (decoded.posterior.row(0) <= 0).tolist() == [True, False, False]
    with (
        pytest.raises(demts.DemtsError, match="no priors"),
        open_engine(model, demts.Decoder("elms"), 0, ONE) as engine,
    ):
        engine.decode(jobs)
