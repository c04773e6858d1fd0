"""Saved decodes. A batch's file is named by a hash of what was asked, so a rerun just finds it."""

from __future__ import annotations

import json
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import xxhash

from demts.context import Context
from demts.errors import DemtsError, require
from demts.files import replacing
from demts.lanes.jobs import Decoded, Jobs
from demts.registry.decoder import Decoder
from demts.running.engine import Engine
from demts.running.threads import Tick
from demts.stream.records import Header, Shard
from demts.stream.values import to_plain

CHECKPOINT_VERSION = 1


def _save(manifest: Path, settings: dict[str, Any]) -> None:
    with replacing(manifest) as sink:
        sink.write(json.dumps(settings, indent=1).encode() + b"\n")


def claim(folder: Path, header: Header, shard: Shard, context: Context) -> None:
    """Make the folder this run's, or refuse it if it is another's."""
    model = header.model
    faults = to_plain((model.detectors, model.observables, model.probability, model.symmetry))
    settings: dict[str, Any] = {
        "version": CHECKPOINT_VERSION,
        "model": xxhash.xxh3_128_hexdigest(msgpack.packb(faults)),
        **{key: to_plain(getattr(header, key)) for key in ("search", "decoder", "injection", "selection")},
        "shard": str(shard),
    }
    if header.samplings:
        settings["samplings"] = to_plain(header.samplings)
    if header.identity:
        settings["identity"] = header.identity
    require(folder.is_dir() or not folder.exists(), f"the checkpoint {folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    manifest = folder / "settings.json"
    if not manifest.exists():
        require(
            not any(folder.glob("*.batch")),
            f"the checkpoint {folder} has lost its settings.json: use a new folder",
        )
        _save(manifest, settings)
    try:
        saved = dict(json.loads(manifest.read_bytes()))
        saved["decoder"] = to_plain(Decoder(**saved["decoder"]))  # a parameter newer than it had its default
    except (ValueError, TypeError, KeyError, AttributeError, DemtsError):
        raise DemtsError(f"{manifest} is damaged, or is not a checkpoint's: use a new folder") from None
    differing = ", ".join(key for key in settings | saved if saved.get(key) != settings.get(key))
    if differing == "identity" and "identity" not in saved:
        context.warn(
            f"the checkpoint {folder} is too old to show that {header.decoder} is unchanged, which is assumed"
        )
        return _save(manifest, settings)
    require(
        differing != "identity",
        f"the checkpoint {folder} was made with another decoder, "
        f"or before {header.decoder} changed: use a new folder",
    )
    require(
        not differing, f"the checkpoint {folder} was made with other settings ({differing}): use a new folder"
    )


def checkpointed(engine: Engine, folder: Path, context: Context) -> Engine:
    def backend(jobs: Jobs, screen: bool, tick: Tick) -> Decoded:
        empty = Decoded.blank(jobs.take(np.arange(0)), engine.model)
        layout = np.dtype(
            [(name, c.dtype.newbyteorder("<"), c.shape[1:]) for name, c in empty._asdict().items()]
        )
        asked = xxhash.xxh3_128(
            bytes([screen | jobs.show << 1]) + (str(jobs.limit).encode() if jobs.limit else b"")
        )
        for column in *jobs.syndromes, jobs.keys:
            asked.update(column.astype("<i8").tobytes())
        path = folder / f"{asked.hexdigest()}.batch"
        if path.exists():
            saved = path.read_bytes()
            if saved[:8] == xxhash.xxh3_64_digest(asked.digest() + saved[8:]):
                rows = np.frombuffer(zlib.decompress(saved[8:]), layout)
                return Decoded(*(rows[name].copy() for name in Decoded._fields))
            context.warn(f"{path} is damaged, and its decodes will be repeated")
        decoded, rows = engine.backend(jobs, screen, tick), np.empty(len(jobs.keys), layout)
        for name, column in decoded._asdict().items():
            rows[name] = column
        packed = zlib.compress(rows.tobytes(), 1)
        with replacing(path) as sink:
            sink.write(xxhash.xxh3_64_digest(asked.digest() + packed) + packed)
        return decoded

    return replace(engine, backend=backend)
