"""Warnings about what splitting measured, which both `monte-carlo` and the reports give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from demts.registry.decoder import Decoder
from demts.sampling.totals import interval
from demts.stream.records import LEAST_SAMPLE_SIZE, Sampling
from demts.stream.sample_records import Logicals, Sample, Tail, Total


def lightest_logical(records: Sequence[Logicals]) -> int | None:
    """Give the fewest faults in any of these logical errors, or None if there are none."""
    return min((length for record in records for length in record.faults.lengths().tolist()), default=None)


def contradictions(decoder: Decoder, records: Sequence[Logicals]) -> Iterator[str]:
    """Warn if a logical error is lighter than the decoder's `stop_weight` assumes."""
    weight, stop = lightest_logical(records), decoder.settings.get("stop_weight", 0)
    if weight is not None and weight <= 2 * stop:
        yield (
            f"stop_weight={stop} asserts a distance above {2 * stop}, but a logical error of {weight} faults "
            f"was met, so it can change outcomes: use at most stop_weight={(weight - 1) // 2}"
        )


def doubts(total: Total, options: Sampling) -> Iterator[str]:
    """Give what a reader must know before trusting this total, which was sampled with these options."""
    if total.ending == "rung":
        return
    low, high = interval(total)
    at = f"at p = {total.p:g}"
    stopped = f"--max-shots {options.max_shots:,} stopped the run"
    if total.discards == total.discard_shots:
        cause = f"all {total.discards:,} plain shots were discarded" if total.discards else stopped
        yield f"{at} {cause}, so the rate per kept shot is unknown"
        return
    if not total.mean:
        cause = stopped if total.ending == "capped" else "the pilot run found no failure to start from"
        yield f"{at} {cause}, and no shot at that p failed: the rate is below {high:.1e} (95%)"
        return
    if total.ending != "precise":
        cause = stopped if total.ending == "capped" else "the run gave up"
        yield (
            f"{at} {cause} at ±{total.stderr / total.mean:.0%}, before --precision {options.precision:g} "
            f"was assured: the 95% interval is {low:.1e} to {high:.1e}"
        )
    if total.ancestors < LEAST_SAMPLE_SIZE:
        yield (
            f"{at} the rate rests on few independent samples ({total.ancestors:.2g} in effect), "
            "so it may be far too low, whatever the interval says"
        )


def _tail_doubts(tail: Tail, options: Sampling) -> Iterator[str]:
    """Warn if the chance to exceed an iteration count lacks the precision that these options asked for."""
    mean, stderr = tail.exceeds.mean, tail.exceeds.stderr
    what = f"at p = {tail.p:g} the chance to exceed {tail.iterations:,} iterations"
    if not mean and tail.exceeds.high:
        yield f"{what} is known only to be below {min(1, tail.exceeds.high):.1e} (95%)"
    elif options.precision and stderr > options.precision * mean:
        yield f"{what} stopped at ±{stderr / mean:.0%}, before --precision {options.precision:g}"


def warnings_of(record: Sample, decoder: Decoder, options: Sampling) -> Iterator[str]:
    """Give the warnings about a record that splitting has just made."""
    if isinstance(record, Total) and not record.seed:
        yield from doubts(record, options)
    elif isinstance(record, Logicals):
        yield from contradictions(decoder, [record])
    elif isinstance(record, Tail):
        yield from _tail_doubts(record, options)
