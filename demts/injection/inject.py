"""The stage that decodes a catalogue's supports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from demts.context import DEFAULT, Context
from demts.decoders.users import identity_of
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
from demts.running.manifest import claim
from demts.search.halving import decoder_hints
from demts.search.reach import blind_spots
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
    """Decode every fault, and each distinct support up to w_max, and add the failures and near misses."""
    options = Injection(w_max, seed, every_member, budget, repeats)
    decoder = Decoder(decoder) if isinstance(decoder, str) else decoder
    header, rest = split(records)
    require_catalogue(header)
    require(
        header.injection is None, "the stream already has failures: inject each decoder from the catalogue"
    )
    require(not header.samplings, "the stream has Monte Carlo results: run monte-carlo after inject")
    header, model = (
        replace(header, decoder=decoder, identity=identity_of(decoder), injection=options),
        header.model,
    )
    folder = None if context.checkpoint is None else claim(context.checkpoint, header, shard, context)
    for hint in decoder_hints(header):
        context.warn(hint)
    with open_engine(model, decoder, seed, context) as engine:
        yield header
        supports, parts = Supports(model, w_max, context), set[Part]()
        yield from _read_catalogue(rest, supports, parts, shard, context)
        # One shard of a catalogue may be injected alone: `gather` drops the supports it shares with others.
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
        for warning in blind_spots(header, empty=not supports.sets and alone == WHOLE):
            context.warn(warning)
        if Part(alone, shard) != Part():
            yield Part(alone, shard)
        pieces = supports.finish()
        # The faults that no set holds come last, and outside any budget. The catalogue's batches are then
        # those that any checkpoint of it has.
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
            context.report(Progress("sets read", supports.sets))
            yield from record.take(below(hash_rows(record.faults), shard.count) == shard.index).pieces()


def _decode_all(plan: Plan, trials: Trials, context: Context) -> Iterator[Failures | NearMisses]:
    """Screen every support, then settle the hard ones together, so that long decodes fill the lanes."""
    size, done = trials.engine.decoder.kind.block, 0
    waiting: list[list[HardSupports]] = [[]]
    context.report(Progress("supports", 0, plan.size))
    for block in plan.blocks(size):
        rows = len(block.keys)
        hard = trials.screen(block, context.ticker("supports", done, rows, plan.size))
        done += rows
        context.report(Progress("supports", done, plan.size))
        if sum(part.decodes.sum() for part in waiting[-1]) > size // 2:
            waiting.append([])
        if len(hard.decodes):
            waiting[-1].append(hard)
    done, total = 0, sum(len(part.decodes) for group in waiting for part in group)
    context.report(Progress("hard supports", 0, total))
    for group in filter(None, waiting):
        hard = HardSupports.join(group)
        rows = len(hard.decodes)
        yield from trials.settle(hard, context.ticker("hard supports", done, rows, total))
        done += rows
