"""`demts-replay`: a stream's failures or recorded shots, decoded again."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING

from demts import limits
from demts.cli import flags, values
from demts.errors import usage
from demts.model.names import RECORDED_FORMATS
from demts.registry.decoder import Decoder

if TYPE_CHECKING:
    from demts.cli.edge import Edge
    from demts.report.replay_rows import Request

SUMMARY = "Decode failures again, with any decoder; trace one; compare runs; or decode recorded shots."
ADVICE = "--repeats 1 shortens it"


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_stream(parser)
    add("--compare", action="store_true", help="take each FILE as a run, and give their paired ratios")
    meaning = "one of those below (the stream's, else relay); with --compare, each of your own"
    add("--decoder", action="append", default=[], metavar="NAME", help=meaning)
    flags.add_settings(parser, "a decoder parameter; the stream's decoder keeps its others")
    flags.add_format(parser)
    add("--by", choices=("core", "case"), help="a row for each shape of core, or for each case")
    add("--top", type=values.whole(1), metavar="N", help="rows to list (all; in text, 20)")
    flags.add_cases(parser, "the nearest to the model's", "the best sample of the whole rate")
    add("--case", type=values.whole(0), metavar="N", help="only this case, or this recorded shot")
    add("--trace", action="store_true", help="with --case: a row for each iteration")
    add("--draw", type=values.picture, metavar="FILE", help="with --case: draw them, as .png, .svg or .pdf")
    meaning = "decodes of each case, with fresh keys (8 if the decoder is randomised, and not the stream's)"
    add("--repeats", type=values.whole(1, limits.DECODES), metavar="N", help=meaning)
    flags.add_seed(parser)
    add("--events", metavar="FILE", help="decode these recorded detection events, in place of the cases")
    add("--flips", metavar="FILE", help="the observables that flipped in those shots (at the end of each)")
    add("--shot-format", choices=RECORDED_FORMATS, help="the format of both files (by their endings)")
    flags.add_hardware(parser)


def _decoder(options: Namespace, own: Decoder | None, settings: dict[str, str]) -> Decoder | None:
    """Give the decoder that the flags choose. That of the stream keeps the settings which are not set."""
    named = options.decoder[-1] if options.decoder else None
    if named is None and (not settings or (own and own.is_users)):
        return None  # A user's decoder is then refused, as a stream never chooses what is imported.
    name = named or (own.name if own else "relay")
    return flags.decoder_named(name, settings, own.settings if own and own.name == name else {})


def _trace(edge: Edge, options: Namespace, request: Request) -> None:
    from demts.report.replay_rows import trace_rows
    from demts.report.replay_sections import ending, trace_section

    tracer = request.tracer()
    steps, result = tracer.follow()
    title = f"Case {options.case}: {ending(tracer, steps, result)}"
    if options.draw:
        from demts.report.trace_picture import trace_figure

        edge.save(
            options.draw, trace_figure(title, request.run.header.model, steps, tracer.trap(steps, result))
        )
    if options.format != "text":
        return edge.print_rows({"": trace_rows(steps[: options.top])}, options.format)
    edge.print_sections(
        [trace_section(title, tracer.shot.error, steps[: options.top] if options.trace else [])]
    )


def _print_text(edge: Edge, options: Namespace, request: Request) -> None:
    from demts.replaying.replay import recorded_rows
    from demts.report.replay_sections import recorded_sections, replay_sections

    if request.files is None:
        is_one = options.case is not None
        return edge.print_sections(replay_sections(request.of_cases(), options.by, options.top, is_one))
    tally = request.of_recorded(request.files)
    (row,) = recorded_rows(request.replayer, tally, None)
    failing = recorded_rows(request.replayer, tally, "case") if options.by else []
    edge.print_sections(recorded_sections(row, failing, options.top))


def _compare(edge: Edge, options: Namespace) -> None:
    from demts.analysis.rates import curves_of
    from demts.cli.comparing import print_ratios
    from demts.replaying.paired import with_overlaps

    for flag in "set", "by", "top", "source", "case", "trace", "draw", "events", "flips", "shot_format":
        is_unset = getattr(options, flag) in (None, []) or getattr(options, flag) is False
        usage(is_unset, f"--compare takes no --{flag.replace('_', '-')}")
    usage(len(options.files) > 1, "--compare needs two or more streams")
    named = [flags.decoder_named(name, {}) for name in options.decoder]
    usage(all(each.is_users for each in named), "--compare uses each run's decoder: name only your own")
    curves = curves_of(edge.runs(options.files, options.format), options.p and [options.p])
    replayed = partial(
        with_overlaps, named=named, repeats=options.repeats, seed=options.seed, context=edge.context
    )
    print_ratios(edge, curves, options.format, replayed)


def run(edge: Edge, options: Namespace) -> None:
    """Print how much still fails, the trace of one decode, or the ratios of several runs."""
    from demts.replaying.again import Replayer
    from demts.report.replay_rows import Request
    from demts.stream.run import gather

    if options.compare:
        return _compare(edge, options)
    is_trace = options.trace or options.draw
    usage(not is_trace or options.case is not None, "--trace and --draw follow one decode: give --case N")
    usage(not is_trace or not options.by, "--trace and --draw take no --by")
    if options.format == "msgpack":
        edge.require_pipe()
    settings = flags.settings_of(options, edge.context.warn)
    stream = gather(edge.records(*options.files))
    decoder = _decoder(options, stream.header.decoder, settings)
    replayer = Replayer.of(stream, decoder, options.repeats, options.seed, edge.context)
    given = flags.given(options, "by p source case events flips shot_format")
    request = Request(stream, replayer, context=edge.context, **given)
    if is_trace:
        _trace(edge, options, request)
    elif options.format == "text":
        _print_text(edge, options, request)
    else:
        edge.print_rows({"": request.rows()[: options.top]}, options.format)
