"""A rate from splitting as a row that the real sinter reads, plots and combines."""

import io
import subprocess
import sys
from pathlib import Path

import pytest
import sinter
from exact import chain, majority_fails
from helpers import encoded, pipe
from matplotlib.figure import Figure

import demts
from demts.report.sinter_csv import effective_counts
from demts.sampling.totals import interval
from demts.stream.sample_records import Total

SINTER = Path(sys.executable).with_name("sinter")
FACTOR = 7  # the likelihood factor of a 95% interval


def total_of(mean, ancestors):
    stderr, heaviest = (mean / ancestors**0.5, mean / ancestors) if mean else (0, 1e-20)
    return Total(0.001, 0, mean, stderr, heaviest, ancestors, None, None, 0.01, 1, 0, 1, 1, "precise")


@pytest.mark.filterwarnings("ignore:overflow")  # in sinter's search, far from its answer
@pytest.mark.parametrize("ancestors", [30, 100, 2500])
def test_sinter_fits_our_rate_and_interval_at_any_depth(ancestors):
    for exponent in [*range(2, 45)]:
        total = total_of(2.7 * 10.0**-exponent, ancestors)
        row = effective_counts(total)
        fit = sinter.fit_binomial(
            num_shots=row["shots"], num_hits=row["errors"], max_likelihood_factor=FACTOR
        )
        assert fit.best == pytest.approx(total.mean, rel=1e-3, abs=0)
        assert (fit.low, fit.high) == pytest.approx(interval(total), rel=0.3 / ancestors**0.5, abs=0)


def test_no_failure_keeps_its_bound():
    row = effective_counts(total := total_of(0.0, 0))
    fit = sinter.fit_binomial(num_shots=row["shots"], num_hits=row["errors"], max_likelihood_factor=FACTOR)
    assert fit.best == 0 and fit.high == pytest.approx(interval(total)[1], rel=0.05, abs=0)


@pytest.mark.slow
def test_sinter_plots_a_run_at_1e_minus_30(tmp_path):
    model = encoded(demts.dem_build(chain(9, 0.01)))
    splitting = "monte-carlo --decoder minsum --split --precision 0.1 --shrink 0"
    stream = pipe(f"{splitting} --p 3.8e-7,0.001 --csv {tmp_path}/own.csv", model)
    (tmp_path / "cat.csv").write_bytes(pipe("demts-cat --format sinter", stream))
    stats, again = (sinter.read_stats_from_csv_files(tmp_path / name) for name in ("own.csv", "cat.csv"))
    assert [(s.strong_id, s.shots, s.errors) for s in stats] == [
        (s.strong_id, s.shots, s.errors) for s in again
    ]
    axes = Figure().add_subplot()
    sinter.plot_error_rate(ax=axes, stats=stats, x_func=lambda s: s.json_metadata["p"])
    ps, rates = axes.lines[0].get_data()
    assert list(ps) == [3.8e-7, 0.001] and rates[0] < 2e-30
    assert list(rates) == pytest.approx([majority_fails(9, p) for p in ps], rel=0.35, abs=0)
    plot = ["plot", "--in", "own.csv", "--x_func", "m.p", "--out", "plot.png"]
    subprocess.run([SINTER, *plot], cwd=tmp_path, check=True)
    assert (tmp_path / "plot.png").stat().st_size


def test_sinter_keeps_estimates_apart_from_counts(tmp_path):
    model = encoded(demts.dem_build(chain(3, 0.05)))
    stream = pipe("monte-carlo --decoder minsum | monte-carlo --split | monte-carlo", model)
    (tmp_path / "both.csv").write_bytes(pipe("demts-cat --format sinter", stream))
    combined = subprocess.run(
        [SINTER, "combine", tmp_path / "both.csv"], capture_output=True, text=True
    ).stdout
    stats = {
        s.json_metadata.get("estimate"): s for s in sinter.read_stats_from_csv_files(io.StringIO(combined))
    }
    assert set(stats) == {None, True} and stats[None].errors == 200


@pytest.mark.filterwarnings("ignore:overflow")
def test_sinter_keeps_the_band_when_it_adds_two_deep_rows():
    for exponent in range(12, 45):
        for other in 2.1, 2.3, 2.9, 3.1, 3.7:
            rows = [effective_counts(total_of(rate * 10.0**-exponent, 100)) for rate in (2.7, other)]
            shots, errors = (sum(row[name] for row in rows) for name in ("shots", "errors"))
            fit = sinter.fit_binomial(num_shots=shots, num_hits=errors, max_likelihood_factor=FACTOR)
            assert (fit.high - fit.low) / fit.best == pytest.approx(3.95 / errors**0.5, rel=0.1)
