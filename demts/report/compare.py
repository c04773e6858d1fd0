"""The Python function behind `floor --compare` and `demts-replay --compare`."""

from __future__ import annotations

from collections.abc import Iterable

from demts.analysis.points import Points
from demts.analysis.rates import curves_of
from demts.context import DEFAULT, Context
from demts.errors import require
from demts.registry.decoder import Decoder
from demts.replaying.paired import with_overlaps
from demts.report.fields import ratio_rows
from demts.rows import Row
from demts.stream.records import Stream
from demts.stream.run import gather


def compare(
    *streams: Stream,
    paired: bool = False,
    decoders: Iterable[Decoder | str] = (),
    repeats: int | None = None,
    seed: int = 0,
    context: Context = DEFAULT,
) -> list[Row]:
    """Compare the whole rates of runs that differ in one key, such as the decoder or the distance.

    Args:
        streams: A sampled stream for each run.
        paired: Sharpen each ratio by decoding each run's cases with the other's decoder, as
            `demts-replay --compare` does. The other arguments are for that.
        decoders: The users' decoders among the streams', or their names. A stream never imports one itself.
        repeats: Decode each case this often. By default up to 8 times for a randomised decoder.
        seed: The seed of those decodes' keys.
        context: The threads, scheduler and callbacks.

    Returns:
        A dict for each ratio, with the fields of `floor --compare --format json`.
    """
    named = list(decoders)
    require(paired or not (named or repeats), "decoders and repeats go with paired=True")
    points = Points.of(curves_of(list(map(gather, streams))))
    return ratio_rows(with_overlaps(points, named, repeats, seed, context) if paired else points)
