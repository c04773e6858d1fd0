"""Grids of settings: their tasks, their keys, and the choice of the best."""

import csv
import json
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from exact import chain_text
from helpers import pipe, refusal
from test_ratios import SHOTS, curves_of, files_of, run_of

import demts
from demts.stream.sample_records import Iterations


def with_settings(errors, name="relay", discards=0, **settings):
    header, shots = run_of("d=3.dem", errors / SHOTS)
    iterations = Iterations(shots.p, 0, (round(100 * settings.get("gamma_max", 1)),), (1000,), (0,))
    header = replace(header, decoder=demts.Decoder(name, settings))
    return [header, iterations, replace(shots, discards=discards)]


def grid():
    """The rate is in proportion to gamma_max × scale. The runs are in no order."""
    return [
        with_settings(10**6 * gamma * scale, gamma_max=gamma, scale=scale)
        for gamma, scale in product((0.8, 0.5, 0.66), (1, 0.9))
    ]


def standings(runs):
    rows = [row for row in demts.compare(*runs) if row["kind"] == "grid"]
    return {row[f"{side}_decoder"]: row[f"{side}_standing"] for row in rows for side in "ab"}


def test_every_pair_has_a_row_with_its_settings_as_keys():
    rows = [row for row in demts.compare(*grid()) if row["kind"] == "grid"]
    assert len({frozenset((row["a_decoder"], row["b_decoder"])) for row in rows}) == len(rows) == 15
    along = [row for row in rows if row["key"] == "gamma_max" and row["where"] == {"scale": 0.9}]
    assert [(row["a"], row["b"]) for row in along] == list(combinations((0.5, 0.66, 0.8), 2))
    assert [row["ratio"] for row in along] == pytest.approx([row["b"] / row["a"] for row in along])
    (both,) = (row for row in rows if (row["a"], row["b"]) == ("0.5,1", "0.8,0.9"))
    assert both["key"] == "gamma_max,scale" and both["ratio"] == pytest.approx(0.72 / 0.5)


def test_the_rows_of_earlier_releases_come_first_and_are_unchanged():
    rows, first = demts.compare(*grid())[:5], "relay(gamma_max=0.8)"
    assert [(row["kind"], row["key"], row["a"]) for row in rows] == [("comparison", "decoder", first)] * 5
    assert len(demts.compare(*grid()[:2])) == 1


def test_the_best_is_named_with_those_that_are_close(tmp_path):
    # The second is 2.2 standard errors behind: enough for one comparison, and too little among six.
    runs = [with_settings(errors, num_sets=k) for k, errors in enumerate((10_310, 10_000, 10_500, 20_000))]
    assert list(standings(runs).values()) == ["may be best", "best", "worse", "worse"]
    assert demts.compare(runs[1], runs[0])[0]["b_is_better"] == "no"
    text = pipe(f"floor {files_of(runs, tmp_path)}").decode()
    assert "is relay(num_sets=1); 1 more cannot be told from it" in text and "better than" not in text


def test_equal_settings_are_seldom_called_worse():
    counts = np.random.default_rng(0).poisson(400, (100, 6))
    grids = [[with_settings(errors, num_sets=k) for k, errors in enumerate(each)] for each in counts.tolist()]
    assert sum("worse" in standings(runs).values() for runs in grids) <= 8


def test_a_run_with_no_failure_counts_by_its_limit():
    runs = [with_settings(errors, num_sets=k) for k, errors in enumerate((0, 8, 1000))]
    assert list(standings(runs).values()) == ["best", "may be best", "worse"]


def test_runs_on_other_noise_are_no_grid():
    *runs, (header, *rest) = grid()
    other = replace(header, model=replace(header.model, probability=2 * header.model.probability))
    assert standings([*runs, [other, *rest]]) == {}


def test_settings_and_measurements_are_keys_of_the_plot(tmp_path, capfd):
    figure, curves = curves_of(grid())
    assert list(curves.values()) == [[0.5, 0.66, 0.8]] * 2
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["scale=0.9", "scale=1"]
    assert list(curves_of(grid(), "scale")[1].values()) == [[0.9, 1]] * 3
    assert list(curves_of(grid(), "mean_iterations")[1].values()) == [[50, 66, 80]] * 2
    assert len(curves_of(grid(), "decoder")[0].axes[0].get_xticks()) == 6
    cuts = [with_settings(100, "mine:Cut", SHOTS // 10 * cut, cut=cut, p=-cut) for cut in (3, 1, 2)]
    figure, curves = curves_of(cuts, "discard_rate", "decoder")
    assert sorted(x for curve in curves.values() for x in curve) == [0.1, 0.2, 0.3]
    assert sorted(curves_of(cuts, "set_p", "cut")[1].values()) == [[-3], [-2], [-1]]
    files = files_of([run_of("d=3.dem", 0.1), run_of("d=5.dem", 0.1)], tmp_path)
    assert "has none" in refusal(capfd, f"floor {files} --plot {tmp_path}/a.svg --x mean_iterations")


def test_a_sweep_has_a_task_for_each_combination(tmp_path):
    (tmp_path / "chain.dem").write_text(chain_text(3, 0.2))
    decoders = "--decoder minsum --decoder plugins:MinSum --set max_iter=2,3 --set scale=0.5 --set scale=1"
    pipe(
        f"demts-sweep {tmp_path}/chain.dem {decoders} --precision 0.4 --shrink 0 --out {tmp_path} --threads 1"
    )
    files = " ".join(map(str, tmp_path.glob("*.demts")))
    rows = json.loads(pipe(f"floor {files} --format json"))
    assert {row["decoder"] for row in rows if row["mean_iterations"]} == {
        f"{name}(max_iter={most}{scale})"
        for most in (2, 3)
        for name, scale in [("minsum", ""), ("minsum", ", scale=0.5"), ("plugins:MinSum", "")]
    }
    assert b"The best of 6" in pipe(f"demts-replay --compare {files} --decoder plugins:MinSum --threads 1")


def cut_at(errors, discarded, **settings):
    return with_settings(errors, "mine:Cut", round(SHOTS * discarded), **settings)


def test_discarding_more_makes_no_setting_the_best(tmp_path):
    runs = [cut_at(10**6, 0, cut=0), cut_at(10**5, 0.01, cut=1), cut_at(10**3, 0.5, cut=2)]
    runs.append(cut_at(10**6, 0.01, cut=3))
    assert list(standings(runs).values()) == ["trade-off"] * 3 + ["worse"]
    text = pipe(f"floor {files_of(runs, tmp_path)}").decode()
    assert "they trade failures for discards" in text and "The best of" not in text
    for pair, answer in ((0, 2), "not comparable"), ((2, 0), "not comparable"), ((3, 1), "yes"):
        assert demts.compare(*(runs[k] for k in pair))[0]["b_is_better"] == answer


def test_like_discards_are_ranked_and_so_is_a_run_that_wins_on_both():
    alike = [cut_at(10**6 // k, 0.2 + k / 1000, cut=k) for k in (1, 2, 3)]
    assert list(standings(alike).values()) == ["worse", "worse", "best"]
    assert list(standings([cut_at(10**5 * k, k / 10, cut=k) for k in (1, 2, 3)]).values())[0] == "best"


def test_several_circuits_are_ranked(tmp_path):
    runs = [run_of(f"d=3,order={name}.dem", rate) for name, rate in zip("abc", (3e-6, 1e-6, 2e-6))]
    text = pipe(f"floor {files_of(runs, tmp_path)}").decode()
    assert "The best of 3 at p=0.01 is order=b; all others are worse" in text and "better than" not in text
    (last,) = (row for row in demts.compare(*runs) if (row["a"], row["b"]) == ("b", "c"))
    assert (last["key"], last["a_standing"], last["ratio"]) == ("order", "best", pytest.approx(2))


def mixed():
    decoders = [demts.Decoder("relay", {"stop_nconv": k}) for k in (1, 5)] + [demts.Decoder("escape")]
    runs = [(run_of(f"d=3,p={p}.dem", p / 100, p=p), decoder) for decoder in decoders for p in (0.01, 0.02)]
    return [[replace(header, decoder=decoder), shots] for (header, shots), decoder in runs]


def test_a_setting_that_one_decoder_lacks_leaves_a_legend_entry_for_each_curve():
    def legend(*keys):
        return {text.get_text() for text in curves_of(mixed(), *keys)[0].legends[0].get_texts()}

    assert legend() == {"escape", "relay", "relay(stop_nconv=5)"}
    assert legend("p", "stop_nconv") == {"escape", "stop_nconv=1, relay", "stop_nconv=5, relay"}


def test_a_csv_has_a_column_for_each_key(tmp_path):
    files = files_of(mixed(), tmp_path)
    rows = list(csv.DictReader(pipe(f"floor {files} --format csv").decode().splitlines()))
    assert [(row["decoder_name"], row["stop_nconv"], row["d"], row["p"]) for row in rows[1::2]] == [
        ("relay", "1", "3", "0.02"),
        ("relay", "5", "3", "0.02"),
        ("escape", "", "3", "0.02"),
    ]
    assert json.loads(rows[0]["metadata"]) == {"d": 3, "p": 0.01}
