"""Reading the settings.json of a checkpoint of version 1 or 2."""

from __future__ import annotations

from typing import Any, NamedTuple

from demts.decoders.outside import graphlike
from demts.migrations.streams import may_be_same
from demts.model.circuit import parse_circuit
from demts.model.model import Model
from demts.stream.records import Header

Settings = dict[str, Any]

# The folder, within a checkpoint of version 1, that takes new decodes when the old ones cannot be used.
AFRESH = "version-2"


class Upgrade(NamedTuple):
    """Saved settings, as the present version would have written them."""

    settings: Settings
    is_assumed: bool = False  # Version 1 did not record some of them, and they are taken to be unchanged.
    is_useless: bool = False  # The decoder was given less of the model than it gets now.


def _was_given_bare_faults(model: Model) -> bool:
    """Tell whether version 1 gave a user's decoder only the merged faults, with no coordinates or tags."""
    if model.circuit is None:
        return bool(model.telling_text) and "^" not in model.telling_text
    return graphlike(parse_circuit(model.circuit)) is None


def upgraded(saved: Settings, header: Header, version: int) -> Upgrade:
    """Bring saved settings up to `version`, for the run with this header."""
    if saved.get("version") not in (1, 2):
        return Upgrade(saved)
    assumed = {}
    if saved["version"] == 1:
        if header.identity and may_be_same(str(saved.get("identity", "")), header.identity):
            assumed["identity"] = header.identity
        if header.given and header.model.believed is None:
            assumed["given"] = header.given
    is_users = header.decoder is not None and header.decoder.is_users
    is_useless = bool(assumed) and is_users and _was_given_bare_faults(header.model)
    return Upgrade(saved | assumed | {"version": version}, bool(assumed), is_useless)
