"""Advice on when to keep the detectors of only one basis, and warnings of what that costs."""

from __future__ import annotations

from collections.abc import Iterator

from demts.model.model import Model
from demts.stream.records import Header


def _hint(model: Model, gain: str) -> str:
    degree = model.checks.lengths().max()
    return (
        f"the circuit has detectors of both bases, and checks of degree up to {degree}: "
        f"dem-build --basis {model.memory_basis} keeps one basis, and {gain}; but a decoder that uses both, "
        "such as correlated matching, then fails more often"
    )


def search_hints(model: Model) -> Iterator[str]:
    """Yield the advice to keep one basis for the search, if the model has detectors of both."""
    if model.memory_basis:
        yield _hint(model, "makes the search far smaller")


def halving_cautions(header: Header) -> Iterator[str]:
    """Yield a warning if the other basis's detectors were dropped, and the decoder could have used them."""
    if header.model.halved and header.decoder and header.decoder.kind.other_basis == "helps":
        yield (
            f"--basis dropped the other basis's detectors: if {header.decoder} would use them, "
            "this is not its rate on the whole circuit, which can be several times lower"
        )


def decoder_hints(header: Header) -> Iterator[str]:
    """Yield the advice and warnings about bases for a stage that decodes.

    The advice to keep one basis is left out after a search, which has given it already.
    """
    model, decoder = header.model, header.decoder
    if model.memory_basis and decoder and decoder.kind.other_basis == "hinders" and header.search is None:
        yield _hint(model, f"makes {decoder.name} far quicker")
    yield from halving_cautions(header)
