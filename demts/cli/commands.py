"""Each command: flags in, one stage, results out. Stages are imported only when they run."""

from __future__ import annotations

import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO

import demts
from demts.cli.arguments import Reported, judging, usage
from demts.cli.cat import demts_cat
from demts.cli.edge import Edge
from demts.cli.progress import Progress, say, warnings_to
from demts.cli.reports import demts_report, floor, lets_table
from demts.context import Context
from demts.files import replacing
from demts.registry.decoder import Decoder
from demts.stream.records import Record, Shard, Shots, Total, split
from demts.stream.run import gather


def _dem_build(edge: Edge, a: Namespace) -> None:
    usage(a.file is None or a.code is None, "give a FILE or --code, not both")
    usage(
        a.file is not None or not (a.observables or a.stabilizers or a.priors or a.transpose),
        "--observables, --stabilizers, --priors and --transpose go with a matrix FILE",
    )
    usage(not (a.observables and a.stabilizers), "give --observables or --stabilizers, not both")
    usage(
        a.file is None or not a.both_bases,
        "--both-bases goes with --code: a FILE keeps all of its detectors, unless --basis is given",
    )
    usage(not a.file == a.believed == "-", "FILE and --believed cannot both be stdin")
    edge.require_pipe()
    shared = {"rounds": a.rounds, "basis": a.basis, "symmetry": a.symmetry == "auto", **judging(a)}
    if a.file is None:
        code = "bb144" if a.code is None else a.code
        model = demts.from_code(code, p=a.at or a.p, both_bases=a.both_bases, **shared)
    else:
        model = demts.from_file(
            (edge.stdin or a.file) if a.file == "-" else a.file,
            observables=a.observables,
            stabilizers=a.stabilizers,
            priors=a.priors,
            transpose=a.transpose,
            p=a.p,
            at=a.at,
            **shared,
        )
    if a.believed is not None:
        from demts.model.from_file import read_belief

        source = (edge.stdin or a.believed) if a.believed == "-" else a.believed
        basis = None if a.both_bases else a.basis
        model = demts.believing(model, read_belief(source, basis, a.symmetry == "auto"))
    for note in model.notes:
        edge.context.warn(note)
    edge.emit(demts.dem_build(model))


def _lets_cycles(edge: Edge, a: Namespace) -> None:
    edge.emit(demts.lets_cycles(edge.records(), a.a_max, a.b_max, force=a.force, context=edge.context))


def _lets_expand(edge: Edge, a: Namespace) -> None:
    edge.emit(
        demts.lets_expand(
            edge.records(), leaves=a.leaves, shard=Shard(*a.shard), force=a.force, context=edge.context
        )
    )


def _lets_canon(edge: Edge, a: Namespace) -> None:
    edge.emit(demts.lets_canon(edge.records(), context=edge.context))


def _decoder(name: str, settings: dict[str, str]) -> Decoder:
    if ":" in name and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # where a user's own module is likely to be
    return Decoder(name, settings)


def _inject(edge: Edge, a: Namespace) -> None:
    options = {name: getattr(a, name) for name in ("w_max", "seed", "every_member", "budget", "repeats")}
    context = replace(edge.context, scheduler=a.scheduler, checkpoint=a.checkpoint)
    edge.emit(
        demts.inject(
            edge.records(),
            _decoder(a.decoder, dict(a.set)),
            shard=Shard(*a.shard),
            context=context,
            **options,
        )
    )


def _exporting(records: Iterator[Record], path: Path, context: Context) -> Iterator[Record]:
    """Write the last pass alone, as the earlier ones may be in another file that sinter adds to this."""
    from demts.report.sinter_csv import as_sinter, estimate_row, plain_row, sound_ps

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
            context.warn(f"the total at p = {sample.p:g} is not sound, and is left out of {path}: see floor")
    with replacing(path) as sink:
        sink.write(as_sinter(rows).encode())


def _monte_carlo(edge: Edge, a: Namespace) -> None:
    usage(not (a.split and a.guided), "--split uses the guided list by itself: drop --guided")
    usage(not (a.split and a.max_errors), "--split stops at --precision, and takes no --max-errors")
    usage(a.split or not a.precision, "--precision goes with --split; plain sampling takes --max-errors")
    named = a.decoder and _decoder(a.decoder, dict(a.set))
    context = replace(edge.context, scheduler=a.scheduler, checkpoint=a.checkpoint)

    def stage() -> Iterator[Record]:
        header, rest = split(edge.records())
        decoder = named if a.set else a.decoder
        if a.set and not named:
            name = header.decoder.name if header.decoder else "relay"
            usage(
                ":" not in name,
                f"the stream's decoder is {name}: name it with --decoder to let it be imported",
            )
            decoder = _decoder(name, dict(a.set))
        names = "p", "max_shots", "max_errors", "seed", "guided", "cores", "split", "precision"
        options = {name: getattr(a, name) for name in names}
        records = demts.monte_carlo(chain([header], rest), decoder, context=context, **options)
        yield from _exporting(records, a.csv, context) if a.csv else records

    edge.emit(stage())


def _demts_sweep(edge: Edge, a: Namespace) -> None:
    usage(a.files or a.code, "give at least one FILE, or --code")
    usage("-" not in a.files, "a sweep reads files, and not stdin")
    usage(not (a.files and a.both_bases), "--both-bases goes with --code: a FILE keeps all of its detectors")
    plain = [_decoder(name, {}) for name in a.decoder or ["relay"]]
    for key, _ in a.set:
        usage(any(key in d.kind.parameters for d in plain), f"--set {key}: no --decoder has that parameter")
    decoders = [_decoder(d.name, {k: v for k, v in a.set if k in d.kind.parameters}) for d in plain]
    names = "out", "p", "precision", "seed", "max_shots", "cores", "rounds", "basis", "both_bases", "believed"
    swept = demts.sweep(
        a.files,
        decoders,
        codes=a.code,
        complain=lambda error: say("demts-sweep", f"error: {error}"),
        context=replace(edge.context, scheduler=a.scheduler),
        **{name: getattr(a, name) for name in names},
        **judging(a),
    )
    edge.print([swept.csv] if swept.streams else [])
    if swept.errors:
        edge.stdout.flush()
        raise Reported


_COMMANDS: dict[str, Callable[[Edge, Namespace], None]] = {
    "dem-build": _dem_build,
    "lets-cycles": _lets_cycles,
    "lets-expand": _lets_expand,
    "lets-canon": _lets_canon,
    "inject": _inject,
    "monte-carlo": _monte_carlo,
    "demts-sweep": _demts_sweep,
    "floor": floor,
    "lets-table": lets_table,
    "demts-cat": demts_cat,
    "demts-report": demts_report,
}


def run(command: str, arguments: Namespace, stdin: IO[bytes] | None, stdout: IO[bytes]) -> None:
    context = Context(arguments.threads) if arguments.threads else Context()
    if not arguments.quiet:
        progress = Progress(command, splitting=getattr(arguments, "split", False))
        context = replace(context, progress=progress, warn=progress.warn)
    with warnings_to(context.warn):
        _COMMANDS[command](Edge(arguments, context, stdin, stdout), arguments)
