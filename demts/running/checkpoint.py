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
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.running.engine import Engine
from demts.running.threads import Tick
from demts.stream.records import Header, Shard
from demts.stream.values import to_plain

CHECKPOINT_VERSION = 1
_LADDER = "ladder-2"  # an empty file. A new name goes with any change to what `--split` asks of the decoder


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


def mark_ladder(folder: Path, context: Context) -> None:
    """Note which ladder asks for the folder's decodes. Those of an earlier one stay as they are."""
    if not (folder / _LADDER).exists() and any(folder.glob("*.batch")):
        context.warn(
            f"the checkpoint {folder} holds the decodes of an earlier release's ladder, which this one "
            "cannot use: they are left as they are, and the run starts afresh"
        )
    (folder / _LADDER).touch()


class _BatchFile:
    """The file for one request's answers."""

    def __init__(self, folder: Path, jobs: Jobs, screen: bool, model: Model) -> None:
        empty = Decoded.blank(jobs.take(np.arange(0)), model)
        self.layout = np.dtype(
            [(name, c.dtype.newbyteorder("<"), c.shape[1:]) for name, c in empty._asdict().items()]
        )
        asked = xxhash.xxh3_128(
            bytes([screen | jobs.show << 1]) + (str(jobs.limit).encode() if jobs.limit else b"")
        )
        for column in *jobs.syndromes, jobs.keys:
            asked.update(column.astype("<i8").tobytes())
        self.digest = asked.digest()
        self.path = folder / f"{asked.hexdigest()}.batch"

    def load(self, context: Context) -> Decoded | None:
        if not self.path.exists():
            return None
        saved = self.path.read_bytes()
        if saved[:8] != xxhash.xxh3_64_digest(self.digest + saved[8:]):
            context.warn(f"{self.path} is damaged, and its decodes will be repeated")
            return None
        rows = np.frombuffer(zlib.decompress(saved[8:]), self.layout)
        return Decoded(*(rows[name].copy() for name in Decoded._fields))

    def save(self, decoded: Decoded) -> None:
        rows = np.empty(len(decoded.status), self.layout)
        for name, column in decoded._asdict().items():
            rows[name] = column
        packed = zlib.compress(rows.tobytes(), 1)
        with replacing(self.path) as sink:
            sink.write(xxhash.xxh3_64_digest(self.digest + packed) + packed)


def checkpointed(engine: Engine, folder: Path, context: Context) -> Engine:
    def backend(jobs: Jobs, screen: bool, tick: Tick) -> Decoded:
        # Exempt jobs are saved as a request of their own, so that either part is found whatever it ran with.
        front, back = np.split(np.arange(len(jobs.keys)), [jobs.exempt])
        requests = [(front, jobs.take(front)._replace(limit=0)), (back, jobs.take(back))]
        files = [
            (rows, _BatchFile(folder, part, screen, engine.model)) for rows, part in requests if len(rows)
        ]
        answers = [file.load(context) for _, file in files]
        missing = [rows for (rows, _), answer in zip(files, answers) if answer is None]
        if missing:
            todo = np.concatenate(missing)
            decoded = engine.backend(jobs.take(todo), screen, tick)
            for k, (rows, file) in enumerate(files):
                if answers[k] is None:
                    answers[k] = answer = decoded.take(rows - todo[0])
                    file.save(answer)
        return Decoded.join(filter(None, answers))

    return replace(engine, backend=backend)
