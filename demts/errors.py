"""The one exception a user's mistake raises."""

import shlex
import sys

_EXTRAS = {"ldpc": "ldpc", "pymatching": "pymatching>=2.2.2", "sinter": "sinter", "dask": "dask[distributed]"}


class DemtsError(Exception):
    """Bad input. The message names the cause and, where there is one, the fix."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise DemtsError(message)


def one_line(error: BaseException) -> str:
    """Another library's message, squeezed into a bounded single line."""
    return " ".join(str(error).split())[:300] or type(error).__name__


def missing_extra(what: str, extra: str) -> DemtsError:
    command = f"{shlex.quote(sys.executable)} -m pip install '{_EXTRAS[extra]}'"
    return DemtsError(f"{what} needs an optional package: run `{command}`")
