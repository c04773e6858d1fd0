"""Comparing identities of a user's decoder, of which earlier releases' cannot be worked out again.

Up to version 3 of streams, one was "COARSE.FINE" from the bytecode, or only its first part, or missing. In
version 4 it was "source:DIGEST". Only that of a `demts_identity` has had the same digest throughout.
"""

from __future__ import annotations

from demts.stream.records import DECLARED, OBSERVED

_SOURCE = "source:"


def _age(identity: str) -> int:
    return 0 if identity.startswith((DECLARED, OBSERVED)) else 1 if identity.startswith(_SOURCE) else 2


def is_of_bytecode(identity: str | None) -> bool:
    """Tell whether an identity is from version 3 or before, or is missing."""
    return _age(identity or "") == 2


def _is_checkable(old: str, new: str) -> bool:
    """Tell whether an identity can be set against one from a later release."""
    coarse, _, fine = old.partition(".")
    return coarse == fine != "" or (old.startswith(_SOURCE) and new.startswith(DECLARED))


def may_be_same(identity: str | None, other: str | None) -> bool:
    """Tell whether two identities can be of one decoder. An empty part of one rules nothing out."""
    old, new = sorted((identity or "", other or ""), key=lambda each: (-_age(each), len(each)))
    if old.startswith(OBSERVED) and new.startswith(OBSERVED):
        parts = zip(*(each.removeprefix(OBSERVED).split(".") for each in (old, new)))
        return all(ours == theirs or not (ours and theirs) for ours, theirs in parts)
    if _age(old) == _age(new):
        return new.startswith(old)
    return not _is_checkable(old, new) or new.partition(":")[2] == old.removeprefix(_SOURCE).partition(".")[0]


def is_assumed(stored: str, present: str | None) -> bool:
    """Tell whether a stored identity is too old to show that a decoder is unchanged."""
    return present is not None and _age(stored) > _age(present) and not _is_checkable(stored, present)


def on_any_model(identity: str | None) -> str:
    """Give the parts of an identity that are the same on every model, which are the first two."""
    return ".".join((identity or "").split(".")[:2])
