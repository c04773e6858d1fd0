"""Writing whole rates as sinter's CSV, for `sinter plot` and `sinter combine`."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator

import msgpack
import xxhash

from demts.analysis.either import Either
from demts.analysis.rates import rates_of
from demts.errors import require
from demts.estimate import SIGMAS
from demts.model.names import metadata
from demts.report.formats import as_csv
from demts.rows import Row
from demts.sampling.totals import counted_totals, interval, pooled_total
from demts.stream.records import Header, Stream
from demts.stream.run import Run, gather
from demts.stream.sample_records import Shots, Total
from demts.stream.values import to_plain

# These are the columns of sinter's CSV, in its order.
_FIELDS = ["shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts"]
# Below this rate, the number of shots would overflow a float, and sinter could not plot it.
_LEAST_RATE = 1e-290
# sinter's logarithms lose a deep rate's band unless its shots are exactly a float, also after it has added
# rows up. So a count keeps this many of a float's 53 bits, which is still seven digits.
_BITS = 24


def _row(header: Header, p: float, samples: Iterable[Shots | Total], of_circuit: bool, **marks: bool) -> Row:
    """Give all of a row's fields but its counts of shots, errors and discards.

    sinter adds up the rows that share a `strong_id`. Each row counts its seeds once in `custom_counts`, so a
    seed that was used twice appears there as a 2.
    """
    model = header.model
    facts: Row = {"model": model.name, "p": p, "prior_p": model.p, "rounds": model.rounds, **marks}
    named = metadata(model.name)
    ours = {"prior_p": None, "believed": model.believed.name} if model.believed else {}
    # The name's p and rounds mean what ours do, and ours are as run. Any other key of the name stays its own.
    clashes = [key for key in named if key in facts | ours and key not in ("p", "rounds")]
    facts |= {key: value for key, value in named.items() if facts.get(key) is None} | ours
    facts |= {f"demts_{key}": facts[key] for key in clashes} | {key: named[key] for key in clashes}
    text = json.dumps(facts)
    task = (
        model.detectors,
        model.observables,
        model.probability,
        model.circuit,
        header.decoder and header.decoder.lasting,
        header.identity,
        # A task that has only a circuit adds nothing here, so that its id matches that in existing CSV files.
        *filter(None, [header.given if model.believed or model.circuit is None else None]),
        *(model.judging if any(model.judging) else ()),
    )
    passes = ((s.run, header.samplings[s.run].seed if s.seed is None else s.seed) for s in samples)
    return {
        "seconds": 0,
        "decoder": str(header.decoder),
        "strong_id": xxhash.xxh3_128_hexdigest(msgpack.packb(to_plain((*task, of_circuit, text)))),
        "json_metadata": text,
        "custom_counts": Counter(f"seed {seed}, pass {number}" for number, seed in passes),
    }


def plain_row(header: Header, shots: Shots) -> Row:
    """Give the row for one pass of plain shots at one p, with its real counts."""
    counts = {"shots": shots.shots, "errors": shots.errors, "discards": shots.discards}
    return _row(header, shots.p, [shots], shots.of_circuit) | counts


def _rounded(count: float) -> int:
    fraction, exponent = math.frexp(count)
    return round(math.ldexp(round(fraction * 2**_BITS), exponent - _BITS))


def _counts(mean: float, low: float, high: float) -> tuple[int, int]:
    """Give the kept shots and the errors that would yield this rate, with an interval as wide.

    sinter draws a 95% interval at a likelihood factor of exp(1.96² / 2).
    """
    rate = min(1.0, mean)
    if rate < _LEAST_RATE:
        return max(1, _rounded(SIGMAS**2 / 2 / -math.log1p(-min(max(high, _LEAST_RATE), 0.99)))), 0
    width = math.log(high / max(low, _LEAST_RATE))
    errors = max(1, round((2 * SIGMAS / width) ** 2 * (1 - rate))) if width else 1
    return _rounded(errors / rate), errors


def effective_counts(total: Total) -> Row:
    """Give the plain shots, errors and discards that would yield this rate, with an interval as wide."""
    kept, errors = _counts(total.mean, *interval(total))
    if total.discards == total.discard_shots:
        return {"shots": total.discards, "errors": 0, "discards": total.discards}
    discards = (
        round(kept * total.discards / (total.discard_shots - total.discards)) if total.discard_shots else 0
    )
    return {"shots": kept + discards, "errors": errors, "discards": discards}


def estimate_row(header: Header, total: Total, parts: Iterable[Total]) -> Row:
    """Give the row for a rate from splitting, marked as an estimate. `total` is pooled from `parts`."""
    marks = {"estimate": True, **({"approximate": True} if header.model.approximate else {})}
    return _row(header, total.p, parts, False, **marks) | effective_counts(total)


def with_basis(row: Row, basis: str) -> Row:
    """Give a row whose metadata says which of two memories it is of."""
    return row | {"json_metadata": json.dumps(json.loads(row["json_metadata"]) | {"basis": basis})}


def either_row(either: Either) -> Row:
    """Give the row for the rate at which either memory fails, marked as an estimate."""
    x, z = (_row(point.header, point.rates.p, [], False, estimate=True) for point in (either.x, either.z))
    shots, errors = _counts(either.mean, either.low, either.high)
    both = xxhash.xxh3_128_hexdigest((x["strong_id"] + z["strong_id"]).encode())
    return with_basis(z, "either") | {"strong_id": both, "shots": shots, "errors": errors, "discards": 0}


def sound_ps(run: Run) -> list[float]:
    """Give each p at which splitting was asked for, and agrees with all else in the stream."""
    curve = rates_of(run) if run.totals else []
    return [rates.p for rates in curve if rates.splitting and rates.splitting.may_lead]


def sinter_rows(run: Run) -> Iterator[Row]:
    """Yield a row for each plain pass at each p, and one for all the splitting at each of `sound_ps`."""
    yield from (plain_row(run.header, shots) for shots in run.shots)
    for p in sound_ps(run):
        if total := pooled_total(run, p):
            yield estimate_row(run.header, total, [part for part, _ in counted_totals(run, p)])


def combined(rows: Iterable[Row]) -> list[Row]:
    """Add up the rows that share a `strong_id`, as `sinter combine` does."""
    tasks: dict[str, Row] = {}
    for row in rows:
        if earlier := tasks.get(row["strong_id"]):
            row = row | {
                name: earlier[name] + row[name] for name in ("shots", "errors", "discards", "custom_counts")
            }
        tasks[row["strong_id"]] = row
    return list(tasks.values())


def as_sinter(rows: Iterable[Row]) -> str:
    """Give the text of sinter's CSV for these rows."""
    return "".join(as_csv(rows, _FIELDS))


def sinter_csv(*streams: Stream) -> str:
    """Write whole rates as sinter's CSV, for `sinter plot` and `sinter combine`.

    Args:
        streams: A sampled stream for each run.

    Returns:
        The text of the CSV. A rate from splitting becomes the shots and errors that would give it with an
        interval as wide, and its metadata has `"estimate": true`.
    """
    rows: list[Row] = []
    for run in map(gather, streams):
        require(
            run.shots or run.totals,
            "the stream has no whole rate: run plain monte-carlo, or monte-carlo --split",
        )
        rows += sinter_rows(run)
    return as_sinter(rows)
