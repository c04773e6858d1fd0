"""The stage `monte-carlo`, which checks its options and then runs one of the three ways to sample."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from demts.context import DEFAULT, Context
from demts.decoders.users import inspected
from demts.errors import require, usage
from demts.hashing import derive
from demts.model.model import DISJOINT
from demts.registry.decoder import Decoder
from demts.running.checkpoint import checkpointed
from demts.running.engine import Engine, open_engine
from demts.running.identity import has_changed, identity_of
from demts.running.manifest import claim
from demts.running.old_batches import has_old_batches
from demts.running.results import Results
from demts.sampling.budget import Budget
from demts.sampling.cases import plain_cases
from demts.sampling.causes.analysis import PlainCauses
from demts.sampling.confidences import with_confidences
from demts.sampling.doubts import warnings_of
from demts.sampling.guide import strata_of
from demts.sampling.guided import sample_guided
from demts.sampling.histogram import counts_iterations
from demts.sampling.noise import Noise
from demts.sampling.old_plain import circuit_shots, count_in_old_batches
from demts.sampling.plain import Counting, count_failures, model_shots
from demts.sampling.samples import Samples
from demts.sampling.splitting.total import sample_totals
from demts.search.halving import decoder_hints
from demts.stream.identities import is_assumed
from demts.stream.records import UNCAPPED, WHOLE, Header, Record, Sampling, Stream, require_catalogue
from demts.stream.records import split as header_and_rest
from demts.stream.run import Run, gather


def _same_decoder(header: Header, decoder: Decoder | str | None) -> Decoder:
    """Give the decoder to use, and refuse one that differs from that of the stream's results."""
    earlier, decoder = header.decoder, header.chosen_decoder(decoder)
    require(
        earlier in (None, decoder),
        f"the stream has results for {earlier}, which cannot be mixed with {decoder}",
    )
    return decoder


def _same_identity(engine: Engine, run: Run, context: Context) -> str | None:
    """Give the decoder's identity, and refuse one that has changed since the stream's results.

    A decoder that comes with its identity is from a sweep, which has checked it.
    """
    identity, decoder = identity_of(engine, context), engine.decoder
    require(
        decoder.identity or not has_changed(engine, identity, run, context),
        f"the stream has results for another decoder, or for {decoder} before it changed: "
        "run its stages again",
    )
    if run.header.identity and is_assumed(run.header.identity, identity):
        context.warn(f"the stream is too old to show that {decoder} is unchanged, which is assumed")
    return identity


async def _sample_plainly(
    budget: Budget,
    run: Run,
    noise: Noise,
    counting: Counting,
    options: Sampling,
    p: float,
    number: int,
    context: Context,
) -> list[Record]:
    engine, model = budget.engine, budget.engine.model
    # A checkpoint of version 1 or 2 holds the decodes of stim's shots wherever errors were disjoint.
    of_circuit = model.approximate or (counting is count_in_old_batches and DISJOINT in model.notes)
    source = circuit_shots(engine, p, noise) if of_circuit else model_shots(engine, noise)
    causes = PlainCauses(engine, p, 0 if of_circuit else options.cores)

    def found(failures: Samples) -> None:
        causes.add(failures.as_errors(noise.exclusion))

    unit = f"shots at p = {p:g}"
    counted = await counting(budget, source, options.max_shots, options.max_errors, context, unit, found)
    shots = counted.record(model, p, number, of_circuit)
    histogram = counted.histogram.records(engine.decoder, p, number)
    if of_circuit:  # stim does not tell which faults occurred.
        return [*histogram, shots]
    failures = counted.failures.as_errors(noise.exclusion)
    analysed = await causes.records(run, shots, failures, budget.monitor, context)
    cases = [await with_confidences(budget, each) for each in plain_cases(failures, p, number)]
    return [*histogram, *cases, *analysed]


def monte_carlo(
    records: Stream,
    decoder: Decoder | str | None = None,
    *,
    p: Iterable[float] | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    seed: int = 0,
    guided: bool = False,
    shrink: int | None = None,
    split: bool = False,
    precision: float | None = None,
    context: Context = DEFAULT,
    tail: Iterable[int] = (),
) -> Iterator[Record]:
    """Sample a decoder's failure rate: by plain shots, by guided shots, or by splitting.

    Args:
        records: A stream from `dem_build` or any later stage.
        decoder: A decoder or its name. By default it is the stream's, or else Relay.
        p: The physical error rates to sample. The default is the model's, at which the priors always stay.
        max_shots: The most shots at each p (1e6). With `split`, it caps all decodes (no cap).
        max_errors: Plain shots stop at so many failures (100), and guided shots aim for so many (400).
        seed: The seed of all randomness.
        guided: Sample around the stream's failing supports, near misses and cores.
        shrink: How many failures to shrink to their cores at each p (100). With `split`, the least (20).
        split: Measure the whole rate by splitting, however low it is.
        precision: With `split`, the relative standard error to reach (0.1).
        context: The threads, checkpoint, scheduler and callbacks.
        tail: Iteration counts for `lets_table`. With `split`, the chance to exceed each reaches `precision`.

    Yields:
        The stream's records, and then those of this pass.
    """
    usage(not (split and guided), "--split uses the guided list by itself: drop --guided")
    usage(not split or max_errors is None, "--split stops at --precision, and takes no --max-errors")
    usage(split or precision is None, "--precision goes with --split; plain sampling takes --max-errors")
    usage(not (guided and tail), "--tail goes with --split or with plain shots: drop --guided")
    header, rest = header_and_rest(records)
    model, decoder, number = header.model, inspected(_same_decoder(header, decoder)), len(header.samplings)
    if header.search is not None:
        require_catalogue(header)
    options = Sampling(
        p=tuple(dict.fromkeys(map(float, [model.p] if p is None else p))),
        max_shots=(UNCAPPED if split else 1_000_000) if max_shots is None else max_shots,
        max_errors=(UNCAPPED if split else 400 if guided else 100) if max_errors is None else max_errors,
        seed=seed,
        guided=guided,
        cores=(20 if split else 100) if shrink is None else shrink,
        precision=(0.1 if precision is None else float(precision)) if split else None,
        tail=tuple(sorted(set(map(operator.index, tail)))),
    )
    # The run's number is in the key, so a second pass never sees the shots of the first.
    noises = {
        value: Noise.of(model, value, int(derive(seed, number, np.array([value]).view(np.int64))[0]))
        for value in options.p
    }
    earlier = list(rest)
    run = gather([header, *earlier])
    strata = strata_of(run) if guided else None
    require(
        strata is None or strata.rows,
        "--guided needs failures, near misses or cores to sample around, and the stream has none: "
        "run inject, or monte-carlo at a higher p, first",
    )
    is_first = header.decoder is None
    header = replace(header, decoder=decoder, samplings=(*header.samplings, options))
    for hint in decoder_hints(header) if is_first else ():
        context.warn(hint)
    with open_engine(model, decoder, seed, context) as bare, ExitStack() as stack:
        header = replace(header, identity=_same_identity(bare, run, context))
        folder = None if context.checkpoint is None else claim(context.checkpoint, header, WHOLE, context)
        results = Results(folder if split else None, seed, context)
        counting = count_in_old_batches if folder is not None and has_old_batches(folder) else count_failures
        engine = stack.enter_context(checkpointed(bare, folder, context))
        require(
            not options.tail or counts_iterations(engine),
            f"--tail needs a decoder that counts its iterations, and {decoder.name} reports none",
        )
        yield header
        yield from earlier
        budget = Budget(engine)
        if split:
            totals = sample_totals(budget, run, options, number, results, context)
            for record in engine.run(totals, budget.monitor):
                for warning in warnings_of(record, decoder, options):
                    context.warn(warning)
                yield record
            return
        for value, noise in noises.items():
            shared = noise, counting, options, value, number, context
            if strata is not None:
                yield from engine.run(sample_guided(budget, strata, *shared), budget.monitor)
            else:
                yield from engine.run(_sample_plainly(budget, run, *shared), budget.monitor)
