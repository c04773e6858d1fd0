"""The stage that decodes a catalogue's supports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from demts import columns
from demts.context import DEFAULT, Context
from demts.decoders.users import inspected
from demts.errors import require
from demts.events import Progress
from demts.hashing import below
from demts.injection.blocks import Plan
from demts.injection.supports import Supports, other_faults
from demts.injection.trials import HardSupports, Trials
from demts.registry.decoder import Decoder
from demts.rowset import hash_rows
from demts.running.checkpoint import checkpointed
from demts.running.engine import open_engine
from demts.running.identity import identity_of
from demts.running.manifest import claim
from demts.search.halving import decoder_hints
from demts.search.reach import blind_spots
from demts.sparse import Ragged
from demts.stream.records import (
    WHOLE,
    Failures,
    Injection,
    NearMisses,
    Part,
    Record,
    Sets,
    Shard,
    Stream,
    require_catalogue,
    split,
)
from demts.stream.run import by_weight
from demts.stream.shards import require_whole


def inject(
    records: Stream,
    decoder: Decoder | str = "relay",
    *,
    w_max: int = Injection.w_max,
    seed: int = Injection.seed,
    every_member: bool = False,
    budget: int | None = None,
    repeats: int = Injection.repeats,
    shard: Shard = WHOLE,
    context: Context = DEFAULT,
) -> Iterator[Record]:
    """Decode every single fault, and each distinct subset of a trapping set, as the command `inject` does.

    Such a subset is called a support, and its size is its weight. After `lets_logicals`, the halves of the
    logical errors are supports too. `docs/method/trapping-sets.md` explains the repeats and the budget.

    Args:
        records: A stream with a catalogue of trapping sets, or with logical errors, or both.
        decoder: The decoder, or its name.
        w_max: The greatest weight of a support in a trapping set.
        seed: The seed of all randomness.
        every_member: Decode each member of each orbit once, in place of random members.
        budget: Decode a random sample of about this many orbits. By default all are decoded.
        repeats: How many decodes the likeliest supports get, if their first one fails or runs long.
        shard: The share of the supports to decode. By default it is all of them.
        context: The threads, memory, scheduler, checkpoint and callbacks.

    Yields:
        The header and this shard's share of the sets, and then the number of supports of each weight, the
        `Failures`, and the near misses. A near miss is a support whose decode ran long but never failed.
    """
    options = Injection(w_max, seed, every_member, budget, repeats)
    decoder = inspected(Decoder(decoder) if isinstance(decoder, str) else decoder)
    header, rest = split(records)
    if header.search or not header.lightest:
        require_catalogue(header)
    logicals = header.lightest.faults if header.lightest else Ragged.empty(0)
    options = replace(options, halves=-(-int(logicals.lengths().max(initial=0)) // 2))
    require(
        header.injection is None, "the stream already has failures: inject each decoder from the catalogue"
    )
    require(not header.samplings, "the stream has Monte Carlo results: run monte-carlo after inject")
    require(
        header.model.probability.max() < 0.5,
        "a fault has probability 0.5, and a low-weight expansion needs probabilities below that: "
        "use monte-carlo, with or without --split",
    )
    header, model = replace(header, decoder=decoder, injection=options), header.model
    for hint in decoder_hints(header):
        context.warn(hint)
    with open_engine(model, decoder, seed, context) as engine:
        header = replace(header, identity=identity_of(engine, context))
        folder = None if context.checkpoint is None else claim(context.checkpoint, header, shard, context)
        yield header
        supports, parts = Supports(model, w_max, context), set[Part]()
        supports.add_halves(logicals)
        yield from _read_catalogue(rest, supports, parts, shard, context)
        # One shard of a catalogue may be injected alone, because `gather` drops the repeats of supports that
        # it shares with other shards.
        alone = next(iter(parts)).expand if len(parts) == 1 else WHOLE
        if alone == WHOLE:
            require_whole(parts)
        else:
            require(
                budget is None, f"--budget needs the whole catalogue, and this is lets-expand shard {alone}"
            )
            context.warn(
                f"this is lets-expand shard {alone} only: floor will need the results of the others too"
            )
        for warning in (
            blind_spots(header, empty=not supports.sets and alone == WHOLE) if header.search else ()
        ):
            context.warn(warning)
        if Part(alone, shard) != Part():
            yield Part(alone, shard)
        pieces = supports.finish()
        # The faults that lie in no set are decoded last, and outside any budget. The catalogue's own batches
        # then match those in any checkpoint of it.
        others = Plan(model, other_faults(model, pieces), replace(options, budget=None), shard, context)
        plan = Plan(model, pieces, options, shard, context)
        with checkpointed(engine, folder, context) as saving:
            trials = Trials(saving, options)
            results = [result for part in (plan, others) for result in _decode_all(part, trials, context)]
    yield from (one + other for one, other in zip(plan.tested, others.tested))
    for kind in Failures, NearMisses:
        for batch in by_weight([result for result in results if isinstance(result, kind)]):
            yield from batch.pieces()


def _read_catalogue(
    records: Iterator[Record], supports: Supports, parts: set[Part], shard: Shard, context: Context
) -> Iterator[Sets]:
    """Collect every set's supports, and pass on this shard's share of the sets."""
    for record, prepared in context.map(
        lambda r: (r, supports.prepare(r.faults) if isinstance(r, Sets) else []), records
    ):
        if isinstance(record, Part):
            parts.add(record)
        elif isinstance(record, Sets):
            supports.add(prepared)
            supports.sets += len(record)
            context.listen(Progress("sets read", supports.sets))
            yield from record.take(below(hash_rows(record.faults), shard.count) == shard.index).pieces()


def _decode_all(plan: Plan, trials: Trials, context: Context) -> Iterator[Failures | NearMisses]:
    """Decode every support under an iteration cap, and then finish the hard ones.

    The hard ones are decoded together, so that there are enough long decodes to fill the SIMD lanes.
    """
    size, done = trials.engine.decoder.kind.block, 0
    waiting: list[list[HardSupports]] = [[]]
    context.listen(Progress("supports", 0, plan.size))
    for block in plan.blocks(size):
        rows = len(block.keys)
        hard = trials.decode_once(block, context.ticker("supports", done, rows, plan.size))
        done += rows
        context.listen(Progress("supports", done, plan.size))
        if sum(part.decodes.sum() for part in waiting[-1]) > size // 2:
            waiting.append([])
        if len(hard.decodes):
            waiting[-1].append(hard)
    done, total = 0, sum(len(part.decodes) for group in waiting for part in group)
    context.listen(Progress("hard supports", 0, total))
    for group in filter(None, waiting):
        hard = columns.join(group)
        rows = len(hard.decodes)
        yield from trials.settle(hard, context.ticker("hard supports", done, rows, total))
        done += rows
