"""The errors that a command line can raise, and a parser that raises them."""

from __future__ import annotations

import argparse
from typing import NoReturn

from demts.errors import DemtsError


class UsageError(DemtsError):
    """A bad flag, or flags that do not go together. The exit status is 2."""


class Reported(Exception):
    """The command has failed, and has already said why."""


def usage(condition: object, message: str) -> None:
    """Raise a `UsageError` with this message, unless the condition holds."""
    if not condition:
        raise UsageError(message)


class Parser(argparse.ArgumentParser):
    """A parser whose errors take one line, with no usage text."""

    def error(self, message: str) -> NoReturn:
        """Raise argparse's message as a `UsageError`."""
        raise UsageError(f"{message} (see --help)")
