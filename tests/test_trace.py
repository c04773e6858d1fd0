"""A trace against the scalar decoders, iteration by iteration, and what the command makes of it."""

import io
import json
from itertools import pairwise

import numpy as np
import pytest
from helpers import INPUTS, ONE, pipe, random_model, refusal
from scalar import layered
from scalar_correlated import FAULTS, RandomCss, ScalarCorrelated
from scalar_escape import brute_force_table, escape
from test_correlated import short
from test_decoders import problems, scalar_of

import demts
from demts import Decoder
from demts.decoders.elms import starting_places
from demts.lanes.jobs import Jobs
from demts.model.syndromes import syndromes
from demts.replaying.again import Replayer
from demts.replaying.trace import Shot, Tracer
from demts.sparse import Ragged
from demts.stream.run import gather

MODEL = random_model(1, faults=34, checks=22, degrees=(2, 3, 3, 4))
LEGS = {"pre_iter": 3, "num_sets": 3, "set_max_iter": 4, "stop_nconv": 2}


def tracer_of(model, decoder, error, key):
    faults = Ragged.from_lists([error])
    shot = Shot(Jobs.of(syndromes(model, faults), np.array([key])), model.flips(faults), error, 0)
    return Tracer(Replayer.of(gather(demts.dem_build(model)), decoder, None, 0, ONE), shot, ONE)


def flooded(scalar, syndrome, key, decode=None):
    """Each leg's syndrome and posteriors. A leg's n-th posterior is the last of that leg cut to n."""
    legs, flood = [], scalar._flood

    def logging(residual, prior, gamma, posterior, most):
        cuts = [posterior.copy() for _ in range(most)]
        converged, count = flood(residual, prior, gamma, posterior, most)
        for n, cut in enumerate(cuts[:count], 1):
            flood(residual, prior, gamma, cut, n)
        legs.append((residual, cuts[:count]))
        return converged, count

    scalar._flood = logging
    (decode or scalar.decode)(syndrome, key)
    del scalar._flood
    return legs


def escaping(scalar, syndrome, key, table):
    """The scalar version of escape runs each leg again for each further iteration."""
    calls = flooded(scalar, syndrome, key, lambda *job: escape(scalar, table, *job))
    count = escape(scalar, table, syndrome, key)[1]
    return [call for call, after in pairwise([*calls[:count], (None, [0])]) if len(after[1]) == 1]


def layers(scalar, syndrome, key):
    s, graph = scalar.s, (scalar.checks, scalar.edges, scalar.layers, scalar.orders)
    for k in range(s["ensemble"]):
        place, cuts, prior = starting_places(np.array([key]), k)[0], [], scalar.prior.astype(float)
        for n in range(1, s["max_iter"] + 1):
            cuts.append(prior.copy())
            if layered(*graph, place, syndrome, prior, cuts[-1], n, s["alpha"], s["scale"], s["clip"])[0]:
                break
        yield syndrome, cuts


def unsatisfied(model, syndrome, estimate):
    return int((syndrome ^ model.matrices()[0] @ estimate.astype(int) % 2).sum())


@pytest.mark.parametrize(
    "decoder",
    [
        Decoder("minsum", {"max_iter": 7, "scale": 0.75}),
        Decoder("relay", LEGS),
        Decoder("relay", LEGS | {"arithmetic": "int16"}),
        Decoder("impulse", {"max_iter": 2, "branches": 2, "residuals": 2}),
        Decoder("escape", {"a_max": 3, "leg_iter": 3, "trust": 1, "doubt": 3, "patience": 8, "max_iter": 11}),
        Decoder("elms", {"max_iter": 3, "ensemble": 3}),
    ],
    ids=str,
)
def test_a_trace_equals_the_scalar_version(decoder):
    scalar, lengths = scalar_of(MODEL, decoder), set()
    table = brute_force_table(MODEL, 3, 5) if decoder.name == "escape" else None
    step = decoder.settings["step"] if decoder.settings.get("arithmetic") == "int16" else 1
    shots = [shot for weight in (2, 5) for shot in zip(*problems(MODEL, 4, weight))]
    for key, (error, syndrome) in enumerate(shots):
        run = {"elms": layers, "escape": lambda *job: escaping(*job, table)}.get(decoder.name, flooded)
        legs = [(leg, *each) for leg, each in enumerate(run(scalar, syndrome, key))]
        expected = [(leg, residual, posterior) for leg, residual, cuts in legs for posterior in cuts]
        tracer = tracer_of(MODEL, decoder, error, key)
        steps, result = tracer.follow()
        assert len(steps) == len(expected) == result.iterations[0]
        posteriors = tracer.posteriors(list(range(MODEL.num_faults)))
        for got, seen, (leg, residual, posterior) in zip(steps, posteriors, expected):
            estimate = np.isin(np.arange(MODEL.num_faults), got.estimate)
            assert got.leg == leg
            assert got.unsatisfied == unsatisfied(MODEL, residual, posterior <= 0)
            assert got.unsatisfied == unsatisfied(MODEL, syndrome, estimate)
            # A later attempt of impulse adds its estimate to that of the earlier ones.
            assert np.array_equal(estimate, posterior <= 0) or not np.array_equal(residual, syndrome)
            assert seen == pytest.approx(step * posterior, rel=1e-4, abs=1e-3)
        lengths.add(len(steps))
    assert len(lengths) > 1


@pytest.mark.parametrize("name", ["relay-correlated", "escape-correlated"])
def test_a_trace_of_both_bases_equals_the_scalar_version(name):
    css, decoder = RandomCss(2, (FAULTS, 0)), short(name, arithmetic="int16")
    scalar, columns = ScalarCorrelated(css, decoder), css.joint.detectors.lists()
    for key, (error, syndrome) in enumerate(zip(*problems(css.joint, 5, 3))):
        scalar.decode(syndrome, key)
        expected = []
        for side, half, seen, own_key, table in scalar.turns:
            legs = escaping(half, seen, own_key, table) if table else flooded(half, seen, own_key, half.relay)
            for posterior in (posterior for _, cuts in legs for posterior in cuts):
                held = [sorted(css._flipped(side, j)[0]) for j in np.flatnonzero(posterior <= 0)]
                expected.append((unsatisfied(half.model, seen, posterior <= 0), sorted(held)))
        steps, result = tracer_of(css.joint, decoder, error, key).follow()
        assert [(s.unsatisfied, sorted(columns[fault] for fault in s.estimate)) for s in steps] == expected
        assert len(steps) == result.iterations[0] > 1


def test_the_trace_of_a_case_ends_as_the_case_did(stages):
    stream = stages["failures"]
    cases = demts.cases(demts.read(io.BytesIO(stream)))
    for outcome in "not_converged", "logical":
        case = next(case for case in cases if case["outcome"] == outcome)
        rows = json.loads(pipe(f"demts-replay --case {case['case']} --trace --format json", stream))
        assert rows == demts.trace(demts.read(io.BytesIO(stream)), case["case"])
        assert [row["iteration"] for row in rows] == list(range(1, case["iterations"] + 1))
        assert (rows[-1]["unsatisfied"] == 0) == (outcome == "logical")
        text = pipe(f"demts-replay --case {case['case']} --trace", stream).decode()
        assert ("a wrong answer" if outcome == "logical" else "no answer") in text.splitlines()[0]


def test_the_picture_shows_the_faults_that_the_decoder_has_wrong(stages, tmp_path):
    records = list(demts.read(io.BytesIO(stages["failures"])))
    case = next(case for case in demts.cases(records) if case["outcome"] == "not_converged")
    held = {fault for row in demts.trace(records, case["case"]) for fault in row["estimate"]}
    tracer = tracer_of(records[0].model, records[0].decoder, case["faults"], 0)
    trap = tracer.trap(*tracer.follow())
    assert trap.faults == case["faults"] and set() < set(trap.rivals) <= held - set(case["faults"])
    pipe(f"demts-replay --case {case['case']} --draw {tmp_path}/stuck.svg", stages["failures"])
    assert (tmp_path / "stuck.svg").stat().st_size > 10_000


def test_the_page_traces_the_worst_core(stages):
    assert "Stripes are an oscillation" in pipe("demts-report", stages["sampled"]).decode()


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--trace", "give --case N"),
        ("--case 99999 --trace", "there is no case 99999"),
        ("--case 0 --trace --decoder pymatching", "does not show its iterations"),
        ("--case 0 --trace --by core", "take no --by"),
        (f"--case 0 --trace --events {INPUTS}/recorded_events.01", "each shot ends with its observables"),
    ],
)
def test_refusals(flags, cause, stages, capfd):
    assert cause in refusal(capfd, f"demts-replay {flags}", stages["failures"])
