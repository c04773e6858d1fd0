"""The one exception a user's mistake raises."""


class DemtsError(Exception):
    """Bad input. The message names the cause and, where there is one, the fix."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise DemtsError(message)


def one_line(error: BaseException) -> str:
    """Another library's message, squeezed into a bounded single line."""
    return " ".join(str(error).split())[:300] or type(error).__name__


def missing_extra(what: str, extra: str) -> DemtsError:
    return DemtsError(
        f"{what} needs an optional package: run `pip install '.[{extra}]'` in the demts checkout"
    )
