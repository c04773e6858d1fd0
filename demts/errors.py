"""The one exception that a user's mistake raises, and helpers for raising it."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# This maps each optional dependency to the requirement that pip needs to install it.
_EXTRAS = {"ldpc": "ldpc", "pymatching": "pymatching>=2.2.2", "sinter": "sinter", "dask": "dask[distributed]"}
_EXTRAS["cuda"] = "cupy-cuda13x[ctk]"


class DemtsError(Exception):
    """The error for bad input. Its message names the cause and, where there is one, the fix."""


def require(condition: object, message: str) -> None:
    """Raise a `DemtsError` with this message unless the condition is true."""
    if not condition:
        raise DemtsError(message)


class UsageError(DemtsError):
    """A bad flag, or flags that do not go together. A command then exits with status 2."""


def usage(condition: object, message: str) -> None:
    """Raise a `UsageError` with this message unless the condition is true."""
    if not condition:
        raise UsageError(message)


def one_line(error: BaseException) -> str:
    """Give the message of another library's exception as one line of at most 300 characters."""
    return " ".join(str(error).split())[:300] or type(error).__name__


def missing_extra(what: str, extra: str) -> DemtsError:
    """Give the error which says that the feature `what` needs the package `extra`, and how to install it."""
    command = f"{shlex.quote(sys.executable)} -m pip install '{_EXTRAS[extra]}'"
    return DemtsError(f"{what} needs an optional package: run `{command}`")


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn any error of other people's code in this block into a `DemtsError` that starts with `what`."""
    try:
        yield
    except DemtsError:
        raise
    except (Exception, SystemExit) as error:
        raise DemtsError(f"{what}: {type(error).__name__}: {one_line(error)}") from None
