"""Reading the settings.json of an earlier release's checkpoint."""

from __future__ import annotations

from typing import Any, NamedTuple

from demts.decoders.outside import graphlike
from demts.model.circuit import parse_circuit
from demts.model.model import Model
from demts.stream.identities import is_assumed, may_be_same
from demts.stream.records import Header

Settings = dict[str, Any]

# The folder, within a checkpoint of version 1, that takes new decodes when the old ones cannot be used.
AFRESH = "version-2"


class Upgrade(NamedTuple):
    """Saved settings, as the present version would have written them."""

    settings: Settings
    is_assumed: bool = False  # Some of them cannot be checked, and are taken to be unchanged.
    is_useless: bool = False  # The decoder was given less of the model than it gets now.


def _was_given_bare_faults(model: Model) -> bool:
    """Tell whether version 1 gave a user's decoder only the merged faults, with no coordinates or tags."""
    if model.circuit is None:
        return bool(model.telling_text) and "^" not in model.telling_text
    return graphlike(parse_circuit(model.circuit)) is None


def upgraded(saved: Settings, header: Header, version: int) -> Upgrade:
    """Bring saved settings up to `version`, for the run with this header."""
    if saved.get("version") not in range(1, version + 1):
        return Upgrade(saved)
    is_first, identity, assumed = saved["version"] == 1, str(saved.get("identity", "")), dict[str, Any]()
    if header.identity not in (None, identity) and may_be_same(identity, header.identity):
        assumed["identity"] = header.identity
    if is_first and header.given and header.model.believed is None:
        assumed["given"] = header.given
    is_users = header.decoder is not None and header.decoder.is_users
    is_useless = is_first and bool(assumed) and is_users and _was_given_bare_faults(header.model)
    is_unchecked = "given" in assumed or ("identity" in assumed and is_assumed(identity, header.identity))
    return Upgrade(saved | assumed | {"version": version}, is_unchecked, is_useless)
