"""A user's decoder that is made from a check matrix and priors."""

import json

import plugins
import pytest
from exact import small
from helpers import ONE, SURFACE, catalogue, encoded, pipe, random_model, refusal

import demts
from demts import Decoder

MODEL = random_model(4, faults=24, checks=16, degrees=(2, 3, 3, 4), p=(0.005, 0.02))
SMALL = encoded(demts.dem_build(small(2)))


def without(rows, *fields):
    return [row | dict.fromkeys(["decoder", *fields]) for row in rows]


def test_the_same_min_sum_gets_the_same_results_plugged_in():
    runs = []
    for decoder in Decoder("minsum", {"max_iter": 8}), Decoder.from_class(plugins.MinSum, {"max_iter": 8}):
        injected = list(demts.inject(catalogue(MODEL, 3), decoder, every_member=True, context=ONE))
        sampled = list(demts.monte_carlo(injected, decoder, p=[0.02], max_errors=60, context=ONE))
        near_misses = pipe("demts-cat --kind near_miss", encoded(injected))
        # A user's decoder may be randomised, so its floor has an error bar.
        rates = without(demts.floor(sampled), "estimate_stderr", "lower_bound_stderr")
        # Ours skip an empty syndrome, and find rivals in all their last iterations.
        rates = without(rates, "mean_iterations", "mean_iterations_stderr")
        cases = [case for case in demts.cases(sampled) if case["detectors"]]
        cores = demts.lets_table(sampled, by="core")
        runs.append((near_misses, rates, cases, without(cores, "rivals", "joined_a", "joined_b")))
        assert near_misses and {case["outcome"] for case in cases} == {"not_converged", "logical"}
        assert any(core["rivals"] for core in cores)
    assert runs[0] == runs[1]


def test_ldpc_wrapped_gives_the_rate_and_the_blame_of_bposd():
    pytest.importorskip("ldpc")
    line = f"dem-build {SURFACE} --basis z --at 0.004 | monte-carlo --split --precision 0.25 --threads 1"
    ours, theirs = (
        json.loads(pipe(f"{line} --decoder {name} | floor --p 0.004 --format json"))
        for name in (
            "bposd --set library=ldpc --set max_iter=100 --set ms_scaling_factor=0.625",
            "plugins:BpOsd",
        )
    )
    assert without(ours) == without(theirs) and ours[0]["blame_ambiguous"] > 0


def test_a_stream_never_imports_and_a_decoder_with_a_seed_fails_again(capfd):
    stream = pipe("monte-carlo --decoder plugins:Lucky --max-errors 40 --shrink 0 --threads 1", SMALL)
    assert "name it with --decoder" in refusal(capfd, "demts-replay", stream)
    line = "demts-replay --decoder plugins:Lucky --format json --threads 1"
    (same,), (changed,) = (json.loads(pipe(line + more, stream)) for more in ("", " --set max_iter=50"))
    assert same["failures"] == 40 and changed["repeats"] == 8 and 0.35 < changed["failing_share"] < 0.7
    (steady,) = json.loads(pipe("demts-replay --decoder plugins:MinSum --format json --threads 1", stream))
    assert steady["repeats"] == 1 and steady["failing_share"] < 0.2


def test_set_reaches_the_keywords_of_a_sinter_factory():
    line = "monte-carlo --decoder plugins:guessing --max-shots 300 --max-errors 300 --shrink 0 --threads 1"
    never, always = (
        json.loads(pipe(f"{line} {more} | floor --p 0.01 --format json", SMALL))[0]["monte_carlo_errors"]
        for more in ("", "--set flip=true")
    )
    assert 0 < never < 50 and never + always == 300


def test_a_comparison_says_when_only_one_decoder_can_fail_to_converge():
    def differences(*decoders):
        model = list(demts.dem_build(small(2)))
        runs = [
            demts.monte_carlo(model, each, p=[0.05], max_shots=200, shrink=0, context=ONE)
            for each in decoders
        ]
        return " ".join(demts.compare(*runs)[0]["also_differs"])

    assert "cannot fail to converge" in differences("minsum", "plugins:guessing")
    assert differences("minsum", "plugins:MinSum") == ""


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("MinSum --set damping=1", "no parameter 'damping': it has max_iter"),
        ("guessing --set flop=1", "no parameter 'flop': it has flip"),
        ("Faulty", "flaw"),
        ("Faulty --set flaw=short", "each of the 13 faults"),
        ("Faulty --set flaw=soft", "other than 0 and 1"),
        ("Faulty --set flaw=iterations", "which is no count"),
        ("Faulty --set flaw=raises", "ZeroDivisionError"),
    ],
)
def test_refusals(flags, cause, capfd):
    assert cause in refusal(capfd, f"monte-carlo --threads 1 --decoder plugins:{flags}", SMALL)
