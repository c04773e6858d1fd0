"""The planner's choices. They bear on the speed of splitting and on when it stops, but not on its mean."""

from dataclasses import replace

import numpy as np
import pytest
import stim
from exact import chain_text, toric
from helpers import ONE
from made_up import made_up, made_up_decoder

import demts
from demts.lanes.jobs import NO_CAP
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.splitting.descent import Counts, Outcome
from demts.sampling.splitting.history import LevelHistory
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.pilot import find_schedule
from demts.sampling.splitting.planner import Planner
from demts.sampling.splitting.rounds import Rounds

# A chain in which no fault flips the observable, so that only a made-up decoder's choice makes a failure.
MODEL = demts.from_dem(
    stim.DetectorErrorModel(chain_text(9, 0.01).replace(" L0", "") + "\nlogical_observable L0"), p=0.01
)
CAPPED = Event(5)


def planner_of(schedule):
    return Planner(schedule, None, 0.3, 30, explains=lambda samples: np.zeros(samples.size, bool))


def costly_schedule(cost=1):
    """Two levels on which one try in a thousand is a hit, so a lineage costs far more than its moves."""
    counts = Counts(tries=10**5, hits=100, failures=1, decodes=10**5, cost=cost, cost_of_hits=cost / 1000)
    upper, lower = Level.at(MODEL, 0.02), Level.at(MODEL, 0.01)
    return [LevelHistory(upper, CAPPED, counts=counts), LevelHistory(lower, CAPPED, upper, counts)]


def failing_on(share):
    """Every shot hits the cap, and this share of them fails without it."""
    return made_up_decoder(lambda jobs, luck: (jobs.caps < NO_CAP) | (luck < share), MODEL)


def test_only_a_long_schedule_has_mcmc_moves():
    with open_engine(toric(6), demts.Decoder("pymatching"), 0, ONE) as engine:
        long, short = (
            engine.run(find_schedule(Budget(engine), Event(), Level.at(toric(6), p), 0)).schedule
            for p in (1e-5, 0.01)
        )
    assert long[0].moves > long[4].moves > long[-1].moves == 0 and len(long) > 8
    assert not any(level.moves for level in short) and len(short) > 1


@pytest.mark.parametrize("failures, has_moves", [(1, True), (50, False)])
def test_the_lowest_level_gets_mcmc_moves_if_few_of_its_hits_fail(failures, has_moves):
    planner = planner_of(costly_schedule())
    plan = planner.descent(1)
    assert not plan.steps[-1].moves
    hits, rows = made_up(np.full(100, 1e-8)), np.arange(100)
    outcome = Outcome(
        hits.take(rows[:failures]), hits, [Counts(), Counts()], [], [None, None], [rows, rows], 0
    )
    planner.learn_from_descent(plan, 1, outcome)
    assert bool(planner.descent(1).steps[-1].moves) == has_moves


@pytest.mark.parametrize("failures_seen, ending", [(1, "precise"), (0, "no_failure")])
def test_a_run_whose_failures_come_late_goes_on_if_the_decoder_was_seen_to_fail(failures_seen, ending):
    """A try counts as a second, so the run could give up after 300 of them, long before the first failure."""
    engine = replace(failing_on(1e-4), decoder=demts.Decoder("bplsd"), edges=5_000_000)
    counts = Counts(tries=10, hits=10, failures=failures_seen, decodes=10, cost=10, cost_of_hits=10)
    planner = planner_of([LevelHistory(Level.at(MODEL, 0.01), CAPPED, counts=counts)])
    assert engine.run(Rounds(planner, Budget(engine), 0).run(lambda: None)) == ending


@pytest.fixture
def rounds_of(monkeypatch):
    """Gives the rounds of a run on lanes, which overlap. A decode counts as a second, and none has failed."""
    monkeypatch.setattr(Budget, "decoding_cost", lambda _, decodes, its: decodes * np.ones_like(its, float))
    counts = Counts(tries=10, hits=10, decodes=10, cost=10, cost_of_hits=10)
    planner = planner_of([LevelHistory(Level.at(MODEL, 0.01), CAPPED, counts=counts)])
    return lambda engine: Rounds(planner, Budget(replace(engine, decoder=demts.Decoder("minsum"))), 0)


def test_a_run_that_will_give_up_is_not_forecast_to_take_far_longer(rounds_of):
    rounds, totals = rounds_of(failing_on(0)), []
    planner = rounds.planner

    def after_round():
        totals.append(planner.estimate.effort.sum() + planner.effort_left())

    assert rounds.budget.engine.run(rounds.run(after_round)) == "no_failure"
    assert 1 <= max(totals) / planner.estimate.effort.sum() < 2


def test_a_run_that_had_given_up_goes_on_if_its_last_rounds_find_a_failure(rounds_of):
    """Every shot hits the cap. A few fail, but only once the run is out of patience."""

    def fails(jobs, luck):
        is_late = rounds.planner.estimate.effort.sum() > rounds.planner.patience
        return (jobs.caps < NO_CAP) | (is_late & (luck < 0.02))

    rounds = rounds_of(made_up_decoder(fails, MODEL))
    assert rounds.budget.engine.run(rounds.run(lambda: None)) == "precise"


@pytest.mark.parametrize("efforts, part", [((80, 2), 1), ((20, 8), 0)])
def test_a_free_place_goes_to_the_part_that_is_further_from_its_goal(efforts, part, rounds_of, monkeypatch):
    rounds, begun = rounds_of(failing_on(0)), []
    rounds.planner.estimate.split.effort, rounds.planner.estimate.planted.effort = efforts
    monkeypatch.setattr("demts.sampling.splitting.rounds._MOST_RUNNING", 1)
    monkeypatch.setattr(Rounds, "_decodes_per_effort", lambda _: np.ones(2))
    monkeypatch.setattr(Rounds, "_begin", lambda _, part, effort, limit: begun.append(part))
    rounds._begin_rounds(np.array([100.0, 10.0]))
    assert begun == [part]


def test_one_light_failure_does_not_make_a_wild_forecast():
    planner = Planner([], None, precision=0.25, least_lineages=30, explains=None)
    planner.estimate.hits.add(made_up(np.full(10, 1e-9)), 1000, 100)
    planner.estimate.split.add(made_up(np.array([1e-12])), 1000, 100)
    assert planner.needed()[0] > 100 * 1000
    assert planner.forecast()[0] == pytest.approx(100 * 30)
