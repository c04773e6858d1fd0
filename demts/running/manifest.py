"""A checkpoint's settings.json, which keeps one run from using the decodes of another."""

from __future__ import annotations

import json
from pathlib import Path

import msgpack
import xxhash

from demts.context import Context
from demts.errors import DemtsError, require
from demts.files import replacing
from demts.registry.decoder import Decoder
from demts.running.old_settings import AFRESH, Settings, upgraded
from demts.stream.records import Header, Shard
from demts.stream.values import to_plain

# This is the version of the checkpoint format. The modules `old_…` read the earlier ones.
CHECKPOINT_VERSION = 4
# An error message uses these words for the settings whose keys would mean nothing to a user.
_NAMES = {"given": "the decoder's model", "judging": "post-selection or kept observables"}


class OtherSettings(DemtsError):
    """A checkpoint's folder is another run's."""


def _has_decodes(folder: Path) -> bool:
    return any(folder.glob("*.batch"))


def _save(manifest: Path, settings: Settings) -> None:
    with replacing(manifest) as sink:
        sink.write(json.dumps(settings, indent=1).encode() + b"\n")


def load(manifest: Path) -> Settings:
    """Give the settings in a checkpoint's settings.json."""
    try:
        saved = dict(json.loads(manifest.read_bytes()))
        saved["decoder"] = to_plain(Decoder.from_stored(**saved["decoder"]))
    except (ValueError, TypeError, KeyError, AttributeError, DemtsError):
        raise DemtsError(f"{manifest} is damaged, or is not a checkpoint's: use a new folder") from None
    return saved


def _settings(header: Header, shard: Shard) -> Settings:
    model = header.model
    faults = to_plain((model.detectors, model.observables, model.probability, model.symmetry))
    optional = {"samplings": to_plain(header.samplings), "identity": header.identity, "given": header.given}
    optional["judging"] = any(model.judging) and to_plain(model.judging)
    return {
        "version": CHECKPOINT_VERSION,
        "model": xxhash.xxh3_128_hexdigest(msgpack.packb(faults)),
        **{key: to_plain(getattr(header, key)) for key in ("search", "decoder", "injection", "selection")},
        "shard": str(shard),
        **{key: value for key, value in optional.items() if value},
    }


def claim(folder: Path, header: Header, shard: Shard, context: Context) -> Path:
    """Record this run's settings in a new checkpoint folder, or refuse a folder that has another run's.

    Give the folder for the decodes. That is a subfolder if the decodes already there cannot be used.
    """
    settings = _settings(header, shard)
    require(folder.is_dir() or not folder.exists(), f"the checkpoint {folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    manifest = folder / "settings.json"
    if not manifest.exists():
        require(
            not _has_decodes(folder),
            f"the checkpoint {folder} has lost its settings.json: use a new folder",
        )
        _save(manifest, settings)
    saved, is_assumed, is_useless = upgraded(load(manifest), header, CHECKPOINT_VERSION)
    differing = [_NAMES.get(key, key) for key in settings | saved if saved.get(key) != settings.get(key)]
    require(
        differing != ["identity"],
        f"the checkpoint {folder} was made with another decoder, "
        f"or before {header.decoder} changed: use a new folder",
    )
    if differing:
        earlier = Decoder(**saved["decoder"])
        what = ", ".join(f"decoder {earlier}" if name == "decoder" else name for name in differing)
        raise OtherSettings(
            f"the checkpoint {folder} was made with other settings ({what}): use a new folder"
        )
    if is_useless:
        context.warn(
            f"the checkpoint {folder} is from a release that gave {header.decoder} the faults without their "
            f"coordinates and tags: its decodes are left as they are, and new ones go to {folder / AFRESH}"
        )
        return claim(folder / AFRESH, header, shard, context)
    if is_assumed:
        context.warn(
            f"the checkpoint {folder} is too old to show that {header.decoder} and its model are unchanged, "
            "which is assumed"
        )
        _save(manifest, settings)
    return folder
