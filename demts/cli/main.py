"""Entry points, and the one place where errors become exit codes."""

from __future__ import annotations

import gc
import os
import signal
import sys
import warnings
from argparse import Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import IO, NoReturn

from demts.cli import flags
from demts.cli.commands import COMMANDS
from demts.cli.console import Console, Reported, say, warnings_to
from demts.cli.flags import Parser
from demts.context import Context
from demts.errors import DemtsError, UsageError
from demts.events import SHRINK_SPLITTING
from demts.version import VERSION

# Importing numba and compiling make many objects that live on, which frequent collections walk in vain.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _private_stdout() -> IO[bytes]:
    """Take stdout for the results, and send to stderr whatever a decoder or a library prints."""
    sink = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return sink


def parser_for(command: str) -> Parser:
    """Give the parser of a command's flags."""
    module = COMMANDS[command]
    parser = Parser(
        command, description=module.SUMMARY, allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter
    )
    module.add_flags(parser)
    flags.add_common(parser)
    return parser


def _run(command: str, options: Namespace, stdin: IO[bytes] | None, stdout: IO[bytes]) -> None:
    from demts.cli.edge import Edge

    module = COMMANDS[command]
    resources = {
        name: getattr(options, name, None) for name in ("threads", "scheduler", "checkpoint", "device")
    }
    context = replace(Context(), **{name: value for name, value in resources.items() if value is not None})
    if not options.quiet:
        advice = SHRINK_SPLITTING if getattr(options, "split", False) else getattr(module, "ADVICE", "")
        console = Console(command, advice)
        context = replace(context, listen=console.listen, warn=console.warn)
    with warnings_to(context.warn):
        module.run(Edge(context, stdin, stdout), options)


def main(argv: Sequence[str], stdin: IO[bytes] | None = None, stdout: IO[bytes] | None = None) -> int:
    """Run `COMMAND ARGUMENTS...`, and give its exit code."""
    command = argv[0] if argv else ""
    if command in ("-h", "--help", "--version"):
        listed = "".join(f"\n  {name:<13} {module.SUMMARY}" for name, module in COMMANDS.items())
        print(f"demts {VERSION}" if command == "--version" else f"usage: demts COMMAND [--help]\n{listed}")
        return 0
    if command not in COMMANDS:
        problem = f"unknown command {command!r}" if argv else "no command"
        say("demts", f"{problem}: choose from {', '.join(COMMANDS)}")
        return 2
    sink = None
    try:
        options = parser_for(command).parse_args(argv[1:])
        sink = stdout or _private_stdout()
        _run(command, options, stdin or (sys.stdin.buffer if sys.stdin else None), sink)
        sink.flush()
        return 0
    except BrokenPipeError:
        return 141  # A shell gives this status to a command that SIGPIPE ends.
    except KeyboardInterrupt:
        say(command, "interrupted")
        return 130
    except MemoryError:
        advice = getattr(COMMANDS[command], "MEMORY_ADVICE", "a smaller model needs less")
        say(command, f"error: out of memory; {advice}")
    except OSError as error:
        say(command, f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
    except Reported:
        pass
    except DemtsError as error:
        say(command, f"error: {error}")
        return 2 if isinstance(error, UsageError) else 1
    finally:
        # From Python 3.13 on, a file that is left to close itself prints a traceback if it cannot write.
        if sink is not None and stdout is None:
            with suppress(OSError):
                sink.close()
    return 1


def _entry(*command: str) -> Callable[[], NoReturn]:
    def start() -> NoReturn:
        # Its threads go unused, and are slow to start in the five processes of a pipeline.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        warnings.simplefilter("ignore")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        code = main([*command, *sys.argv[1:]])
        if code != 130:
            sys.exit(code)
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # This does not wait for kernels, which cannot be interrupted.

    return start


demts = _entry()
dem_build = _entry("dem-build")
lets_cycles = _entry("lets-cycles")
lets_expand = _entry("lets-expand")
lets_canon = _entry("lets-canon")
lets_logicals = _entry("lets-logicals")
lets_table = _entry("lets-table")
inject = _entry("inject")
floor = _entry("floor")
monte_carlo = _entry("monte-carlo")
demts_replay = _entry("demts-replay")
demts_sweep = _entry("demts-sweep")
demts_schedule = _entry("demts-schedule")
demts_cat = _entry("demts-cat")
demts_report = _entry("demts-report")
