"""Ratios between runs, and the plot and page of a sweep."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from exact import chain
from helpers import encoded, pipe, refusal

import demts
from demts.analysis.points import Points
from demts.analysis.rates import curves_of as measured_curves
from demts.analysis.ratios import ratio
from demts.estimate import Estimate
from demts.report.rate_picture import rate_figure
from demts.report.sweep_picture import sweep_figure
from demts.stream.records import Sampling
from demts.stream.run import gather
from demts.stream.sample_records import Shots

SHOTS = 10**12
MODEL = chain(3, 0.01)


def run_of(name, rate, decoder="minsum", p=0.01, rounds=None, shots=SHOTS):
    model = replace(MODEL, name=name, p=p, rounds=rounds)
    sampling = Sampling((p,), shots, shots, 0, False, 0)
    header = demts.Header(model, decoder=demts.Decoder(decoder), samplings=(sampling,))
    return [header, Shots(p, 0, shots, round(rate * shots))]


def family(decoders=("minsum", "relay")):
    """Each step of two in d gives 0.1 / p per round, and the second decoder halves the rate."""
    return [
        run_of(f"d={d},p={p},r={d}.stim", 1e-3 * d * (10 * p) ** (d / 2) / (1 + k), decoder, p, d)
        for d in (3, 5, 7, 11, 13)
        for p in (0.01, 0.02, 0.04, 0.05)
        for k, decoder in enumerate(decoders)
    ]


def files_of(runs, folder):
    for k, run in enumerate(runs):
        (folder / f"{k}.demts").write_bytes(encoded(run))
    return " ".join(f"{folder}/{k}.demts" for k in range(len(runs)))


@pytest.mark.parametrize("means", [(25, 25), (5, 100), (300, 30)])
def test_the_interval_of_a_ratio_covers_it(means):
    def rate(errors):
        return Estimate.counted(errors, SHOTS)

    counts = np.random.default_rng(0).poisson(means, (1000, 2)).tolist()
    ratios = [ratio(rate(upper), rate(lower)) for upper, lower in counts]
    assert 0.94 < np.mean([each.low < means[0] / means[1] < each.high for each in ratios]) < 0.985


def test_suppression_and_comparison_are_per_round():
    rows = demts.compare(*family())
    steps = [row for row in rows if row["kind"] == "suppression"]
    assert len(steps) == 32 and {(row["a"], row["b"]) for row in steps} == {(3, 5), (5, 7), (7, 11), (11, 13)}
    for row in steps:
        assert row["lambda"] == pytest.approx(0.1 / row["p"], rel=0.01)
        assert row["ratio"] == pytest.approx((0.1 / row["p"]) ** ((row["b"] - row["a"]) / 2), rel=0.01)
    pairs = [row for row in rows if row["kind"] == "comparison"]
    assert [(row["a"], row["b"], row["b_is_better"]) for row in pairs] == [("minsum", "relay", "yes")] * 20
    assert [row["ratio"] for row in pairs] == pytest.approx([0.5] * 20, rel=0.01)


@pytest.mark.parametrize(
    "a, b, answer",
    [
        (100, 50, "yes"),
        (50, 100, "no"),
        (100, 90, "not yet known"),
        (100, 0, "yes"),
        (0, 100, "no"),
        (0, 0, "not yet known"),
    ],
)
def test_is_b_better_than_a(a, b, answer, tmp_path):
    files = files_of([run_of("old.stim", a / SHOTS), run_of("new.stim", b / SHOTS)], tmp_path)
    (row,) = json.loads(pipe(f"floor {files} --compare --format json"))
    assert (row["a"], row["b"], row["b_is_better"]) == ("old", "new", answer)
    text = pipe(f"floor {files}").decode()
    assert f"Is new better than old? {answer.capitalize()}" in text
    assert ("--precision narrows it" in text) == (answer == "not yet known" and a > 0)


def curves_of(runs, *keys):
    figure = sweep_figure(Points.of(measured_curves(list(map(gather, runs)))), *keys)
    lines = [line for axes in figure.axes for line in axes.lines if len(line.get_xdata())]
    return figure, {
        (line.get_color(), line.get_linestyle(), line.axes): list(line.get_xdata()) for line in lines
    }


def test_a_curve_for_each_distance_and_decoder():
    figure, curves = curves_of(family())
    assert list(curves.values()) == [[0.01, 0.02, 0.04, 0.05]] * 10
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["d=3", "d=5", "d=7", "d=11", "d=13", "minsum", "relay"]
    assert list(curves_of(family(), "d", "p")[1].values()) == [[3, 5, 7, 11, 13]] * 8
    figure, curves = curves_of(family(("minsum", "relay", "elms", "escape")))
    assert len(figure.axes) == 4 and len(curves) == 20


@pytest.mark.parametrize("span", [2, 10, 50])
def test_the_labels_of_the_p_axis_do_not_run_into_each_other(span):
    values = [float(f"{p:.2g}") for p in np.geomspace(0.0045 / span, 0.0045, 7)]
    runs = [
        gather(run_of(f"p={p}.stim", p, decoder, p))
        for p in values
        for decoder in ("minsum", "relay", "elms", "escape")
    ]
    curves = measured_curves(runs)
    for figure in rate_figure(curves[::4]), sweep_figure(Points.of(curves), group="run"):
        figure.draw_without_rendering()
        axes = figure.axes[0]
        low, high = axes.get_xlim()
        labels = [
            each
            for each in axes.get_xticklabels(which="both")
            if each.get_text() and low <= each.get_position()[0] <= high
        ]
        boxes = sorted((each.get_window_extent() for each in labels), key=lambda box: box.x0)
        assert len(boxes) >= 2 and all(left.x1 + 2 < right.x0 for left, right in pairwise(boxes))


def test_forty_runs_stay_short(tmp_path, capfd):
    files = files_of(family(), tmp_path)
    text = pipe(f"floor {files} --plot {tmp_path}/a.svg --x r --group p").decode()
    assert len(text.splitlines()) < 110 and "Is relay better than minsum? Yes at 20 of 20" in text
    page = pipe(f"demts-report {files}").decode()
    assert page.count("<img") == 1 and page.count("<details>") == 40 and "Suppression" in page
    assert json.loads(pipe(f"floor {tmp_path}/0.demts --format json"))[0]["metadata"] == {
        "d": 3,
        "p": 0.01,
        "r": 3,
    }
    assert "no such key" in refusal(capfd, f"floor {files} --plot {tmp_path}/a.svg --group size")
    assert "differ in just one key" in refusal(capfd, f"floor {tmp_path}/0.demts --compare")


def test_the_papers_tables_give_way_to_a_whole_rate(stages):
    split = pipe("monte-carlo --split --precision 0.3 --shrink 0", stages["failures"])
    assert b"Error floor" in pipe("floor", stages["failures"]) and b"Error floor" not in pipe("floor", split)
    assert b"Error floor" in pipe("floor --all", split) and b"Error floor" in pipe("floor --p 1e-5", split)
    first, *others = pipe("floor", stages["sampled"]).decode().splitlines()
    assert first.startswith("Whole failure rate at p = 0.004") and any(
        "at p = 0.001 a part" in o for o in others
    )


def compared(runs, folder):
    files = files_of(runs, folder)
    return json.loads(pipe(f"floor --compare --format json {files}")), pipe(
        f"floor --compare {files}"
    ).decode()


def with_model(run, **changes):
    return [replace(run[0], model=replace(run[0].model, **changes)), *run[1:]]


@pytest.mark.parametrize(
    "changes, named",
    [
        ({"probability": 2 * MODEL.probability}, "the circuit or model"),
        ({"postselected_detectors": (0,)}, "post-selection"),
    ],
)
def test_decoders_that_met_other_shots_are_not_compared(changes, named, tmp_path):
    runs = [run_of("d=3.dem", 1e-3), with_model(run_of("d=3.dem", 4e-3, "relay"), **changes)]
    (row,), text = compared(runs, tmp_path)
    assert row["b_is_better"] == "not comparable" and named in row["also_differs"][0]
    assert "? Not comparable" in text and named in text


def test_decoders_that_met_the_same_noise_under_other_names_are_compared(tmp_path):
    (row,), _ = compared([run_of("a.dem", 1e-3), run_of("copy.dem", 4e-3, "relay")], tmp_path)
    assert (row["key"], row["b_is_better"], row["also_differs"]) == ("decoder", "no", ["name a → copy"])


def test_a_key_that_changes_with_the_distance_is_named(tmp_path):
    runs = [run_of(f"d={d},eta={d * d},r={d}.stim", 0.1**d, rounds=d) for d in (3, 5)]
    (row,), text = compared(runs, tmp_path)
    assert row["also_differs"] == ["eta 9 → 25"] and "eta 9 → 25" in text
    assert "also differs" not in compared(family(), tmp_path)[1]


def test_a_files_own_key_named_run_is_kept(tmp_path):
    (row,), _ = compared([run_of(f"d=3,run={k}.stim", k * 1e-3) for k in (7, 9)], tmp_path)
    assert (row["key"], row["a"], row["b"]) == ("file_run", 7, 9)
