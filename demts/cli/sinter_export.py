"""`monte-carlo --csv`: one pass as a sinter CSV, with the time that it took."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

from demts.context import Context
from demts.files import replacing
from demts.report.sinter_csv import as_sinter, estimate_row, plain_row, sound_ps
from demts.stream.records import Record, split
from demts.stream.run import gather
from demts.stream.sample_records import Shots, Total


def exporting(records: Iterator[Record], path: Path, context: Context) -> Iterator[Record]:
    """Pass the records on, and then write their last pass to the file.

    Earlier passes are left out, as they may be in another file that sinter adds to this one.
    """
    header, rest = split(records)
    own = len(header.samplings) - 1
    if header.samplings[own].seed == 0:
        context.warn(
            "sinter counts shots twice if it merges files of the same seed: give each run its own --seed"
        )
    yield header
    passed: list[Record] = [header]
    timed: list[tuple[Shots | Total, float]] = []
    began = time.monotonic()
    for record in rest:
        passed.append(record)
        if isinstance(record, Shots | Total) and record.run == own:
            timed.append((record, (time.monotonic() - began) * context.threads))
        yield record
        began = time.monotonic()
    sound = sound_ps(gather(passed))
    rows = []
    for sample, seconds in timed:
        spent = {"seconds": float(f"{seconds:.3g}") or 0}
        if isinstance(sample, Shots):
            rows.append(plain_row(header, sample) | spent)
        elif sample.ending != "rung" and sample.p in sound:
            rows.append(estimate_row(header, sample, [sample]) | spent)
        elif sample.ending != "rung":
            context.warn(f"the rate at p = {sample.p:g} is not sound, and is left out of {path}: see floor")
    with replacing(path) as sink:
        sink.write(as_sinter(rows).encode())
