"""A sweep beside a minute of `sinter collect` on each task: `against_sinter.py CIRCUITS STREAM...`."""

from __future__ import annotations

import math
import sys
import time
from pathlib import Path

import sinter
import stim

import demts
from demts.analysis.rates import rates_of
from demts.stream.run import gather

SECONDS, ERRORS = 60, 100  # a task is compared if sinter gets so many errors in this time
ENOUGH = 1000  # errors, at which its own error is small beside ours
# No decoder here does more shots in that time. Even at five times our upper limit they would fall short.
MOST_SHOTS, MARGIN = 2e8, 5


def by_sinter(circuit: Path, decoder: str) -> tuple[int, int]:
    """Errors and shots. The clock starts with the first of them, so that setting up is free."""
    errors = shots = 0
    deadline = math.inf
    reports = sinter.iter_collect(
        num_workers=demts.Context().threads,
        tasks=[sinter.Task(circuit=stim.Circuit.from_file(circuit))],
        decoders=[decoder],
        max_errors=ENOUGH,
        max_shots=10**12,
        max_batch_seconds=1,
    )
    for report in reports:
        errors += sum(stats.errors for stats in report.new_stats)
        shots += sum(stats.shots for stats in report.new_stats)
        if shots:
            deadline = min(deadline, time.monotonic() + SECONDS)
        if time.monotonic() > deadline:
            break
    reports.close()
    return errors, shots


def main() -> None:
    for path in sys.argv[2:]:
        with open(path, "rb") as source:
            run = gather(demts.read(source))
        header, (rates,) = run.header, rates_of(run)
        ours = rates.whole
        assert ours is not None, f"{path} has no whole rate"
        line = f"{header.model.name}: {ours.mean:.3g} ± {ours.stderr / ours.mean:.0%}"
        if MARGIN * ours.high * MOST_SHOTS < ERRORS:
            print(f"{line}, out of sinter's reach", flush=True)
            continue
        errors, shots = by_sinter(Path(sys.argv[1]) / header.model.name, str(header.decoder))
        line += f", sinter {errors} errors in {shots:,} shots"
        if errors >= ERRORS:
            apart = (ours.mean - errors / shots) / math.hypot(ours.stderr, math.sqrt(errors) / shots)
            line += f", {errors / shots:.3g} ± {errors**-0.5:.0%}, {apart:+.1f} σ"
        print(line, flush=True)


if __name__ == "__main__":
    main()
