"""The stage that samples shots."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from demts.context import DEFAULT, Context
from demts.decoders.engine import open_engine
from demts.decoders.settings import CUSTOM, Decoder
from demts.errors import require
from demts.hashing import derive
from demts.sampling.coverage import categories, shrink
from demts.sampling.guide import strata_of
from demts.sampling.guided import sample_guided
from demts.sampling.noise import Noise, count_failures
from demts.stream.records import Cores, Header, Record, Sampling, Shots, Stream, require_catalogue, split
from demts.stream.run import gather


def _same_decoder(header: Header, decoder: Decoder | str | None) -> Decoder:
    earlier = header.decoder
    if decoder is None:
        # A stream never chooses what is imported.
        require(
            earlier is None or earlier.kind is not CUSTOM,
            f"the stream's decoder is {earlier}: name it with --decoder to let it be imported",
        )
        return earlier or Decoder()
    if isinstance(decoder, str):
        decoder = earlier if earlier and earlier.name == decoder else Decoder(decoder)
    require(
        earlier in (None, decoder),
        f"the stream has results for {earlier}, which cannot be mixed with {decoder}",
    )
    return decoder


def monte_carlo(
    records: Stream,
    decoder: Decoder | str | None = None,
    *,
    p: Iterable[float] | None = None,
    max_shots: int = 1_000_000,
    max_errors: int | None = None,
    seed: int = 0,
    guided: bool = False,
    cores: int = 100,
    context: Context = DEFAULT,
) -> Iterator[Record]:
    """Add sampled failure rates. The decoder is the stream's by default; priors stay at the model's p."""
    header, rest = split(records)
    model, decoder, number = header.model, _same_decoder(header, decoder), len(header.samplings)
    if header.search is not None:
        require_catalogue(header)
    values = tuple(dict.fromkeys(map(float, [model.p] if p is None else p)))
    options = Sampling(
        values, max_shots, (400 if guided else 100) if max_errors is None else max_errors, seed, guided, cores
    )
    # The run's number is in the key, so a second pass never sees the shots of the first.
    noises = [
        Noise(model, value, int(derive(seed, number, np.array([value]).view(np.int64))[0]))
        for value in values
    ]
    earlier = list(rest)
    run = gather([header, *earlier])
    strata, seen_to_fail = strata_of(run) if guided else ([], 0)
    require(
        strata or not guided,
        "--guided needs failures, near misses or cores to sample around, and the stream has none: "
        "run inject, or monte-carlo at a higher p, first",
    )
    with open_engine(model, decoder, seed, context) as engine:
        yield replace(header, decoder=decoder, samplings=(*header.samplings, options))
        yield from earlier
        for value, noise in zip(values, noises):
            if guided:
                yield sample_guided(engine, strata, seen_to_fail, noise, options, value, number, context)
                continue
            shots, failing, keys = count_failures(
                engine, noise, max_shots, options.max_errors, context, f"shots at p = {value:g}"
            )
            yield Shots(value, number, shots, failing.size)
            if count := min(cores, failing.size):
                shrunk = shrink(engine, failing.take(np.arange(count)), keys[:count], context)
                yield Cores(value, number, shrunk, categories(model, shrunk, run.sets, context))
