"""A sweep beside a minute of `sinter collect` on each task: `against_sinter.py CIRCUITS STREAM...`."""

from __future__ import annotations

import math
import sys
import time
from pathlib import Path

import sinter
import stim

import demts
from demts.report.whole import Rate, whole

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
            records = list(demts.read(source))
        assert isinstance(header := records[0], demts.Header)
        (row,) = demts.floor(records)
        ours = Rate.of(row, whole(row) or "total")
        line = f"{header.model.name}: {ours.rate:.3g} ± {ours.stderr / ours.rate:.0%}"
        if MARGIN * ours.high * MOST_SHOTS < ERRORS:
            print(f"{line}, out of sinter's reach", flush=True)
            continue
        errors, shots = by_sinter(Path(sys.argv[1]) / header.model.name, row["decoder"])
        line += f", sinter {errors} errors in {shots:,} shots"
        if errors >= ERRORS:
            apart = (ours.rate - errors / shots) / math.hypot(ours.stderr, math.sqrt(errors) / shots)
            line += f", {errors / shots:.3g} ± {errors**-0.5:.0%}, {apart:+.1f} σ"
        print(line, flush=True)


if __name__ == "__main__":
    main()
