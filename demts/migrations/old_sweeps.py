"""A sweep's folder up to version 3, in which a task's digest held the old identity of a user's decoder."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from demts.migrations.streams import is_old_identity
from demts.model.model import Model
from demts.stream.records import Header
from demts.stream.values import to_plain


def has_old_digest(header: Header) -> bool:
    """Tell whether the digest of a stream's task can no longer be worked out."""
    return bool(header.task and header.identity) and is_old_identity(header.identity)


def has_model(header: Header, model: Model) -> bool:
    """Tell whether a stream is of this model, apart from what releases work out differently."""
    ours, theirs = (
        (to_plain((m.detectors, m.observables, m.probability, m.circuit, m.rounds, m.judging)), h.given)
        for h in (header, replace(header, model=model))
        for m in [h.model]
    )
    return ours == theirs


def old_identities(checkpoints: Path) -> set[str]:
    """Give the old identities that a task's checkpoints hold, from which their names were made."""
    found = set()
    for manifest in checkpoints.glob("*/settings.json"):
        with suppress(ValueError, KeyError, TypeError):
            found.add(str(json.loads(manifest.read_bytes())["identity"]))
    return set(filter(is_old_identity, found))
