"""Entry points, and the one place where errors become exit codes."""

from __future__ import annotations

import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, NoReturn

from demts.cli.arguments import SUMMARIES, Reported, UsageError, parser_for
from demts.cli.progress import say
from demts.errors import DemtsError
from demts.version import VERSION

_ALIASES = {"cat": "demts-cat", "report": "demts-report", "sweep": "demts-sweep"}


def _private_stdout() -> IO[bytes]:
    """Take stdout for the results, and send to stderr whatever a decoder or a library prints."""
    sink = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return sink


def main(argv: Sequence[str], stdin: IO[bytes] | None = None, stdout: IO[bytes] | None = None) -> int:
    """Run `COMMAND ARGUMENTS...`, and give its exit code."""
    command = _ALIASES.get(argv[0], argv[0]) if argv else ""
    if command in ("-h", "--help", "--version"):
        listed = "".join(f"\n  {name:<13} {summary}" for name, summary in SUMMARIES.items())
        print(f"demts {VERSION}" if command == "--version" else f"usage: demts COMMAND [--help]\n{listed}")
        return 0
    if command not in SUMMARIES:
        say(
            "demts",
            f"{f'unknown command {command!r}' if argv else 'no command'}: choose from {', '.join(SUMMARIES)}",
        )
        return 2
    try:
        arguments = parser_for(command).parse_args(argv[1:])
        from demts.cli.commands import run

        sink = stdout or _private_stdout()
        run(command, arguments, stdin or (sys.stdin.buffer if sys.stdin else None), sink)
        sink.flush()
        return 0
    except BrokenPipeError:
        return 141  # as if by SIGPIPE
    except KeyboardInterrupt:
        say(command, "interrupted")
        return 130
    except MemoryError:
        say(command, "error: out of memory; lower --a-max, --b-max or --w-max")
    except OSError as error:
        say(command, f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
    except Reported:
        pass
    except DemtsError as error:
        say(command, f"error: {error}")
        return 2 if isinstance(error, UsageError) else 1
    return 1


def _entry(*command: str) -> Callable[[], NoReturn]:
    def start() -> NoReturn:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # unused, and slow to start in five processes
        warnings.simplefilter("ignore")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        code = main([*command, *sys.argv[1:]])
        if code != 130:
            sys.exit(code)
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # without waiting for kernels, which cannot be interrupted

    return start


demts = _entry()
dem_build = _entry("dem-build")
lets_cycles = _entry("lets-cycles")
lets_expand = _entry("lets-expand")
lets_canon = _entry("lets-canon")
lets_table = _entry("lets-table")
inject = _entry("inject")
floor = _entry("floor")
monte_carlo = _entry("monte-carlo")
demts_sweep = _entry("demts-sweep")
demts_cat = _entry("demts-cat")
demts_report = _entry("demts-report")
