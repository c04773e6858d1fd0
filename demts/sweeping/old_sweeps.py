"""The sweep folders of earlier releases. Up to version 3, a task's digest held its decoder's identity."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from demts.errors import DemtsError
from demts.model.model import Model
from demts.model.names import named_p
from demts.registry.decoder import Decoder
from demts.running.manifest import load
from demts.stream.identities import is_of_bytecode
from demts.stream.records import Header
from demts.stream.values import to_plain
from demts.sweeping.tasks import Task


def has_old_digest(header: Header) -> bool:
    """Tell whether the digest of a stream's task can no longer be worked out."""
    return bool(header.task and header.identity) and is_of_bytecode(header.identity)


def has_model(header: Header, model: Model) -> bool:
    """Tell whether a stream is of this model, apart from what releases work out differently."""
    ours, theirs = (
        (to_plain((m.detectors, m.observables, m.probability, m.circuit, m.rounds, m.judging)), h.given)
        for h in (header, replace(header, model=model))
        for m in [h.model]
    )
    return ours == theirs


def overruled_its_name(model: Model) -> bool:
    """Tell whether a model stands for another p than its name states, as it could up to version 4."""
    marks = "it is taken to stand for p", "(set --p)"
    return bool(named_p(model.name)) and any(mark in note for note in model.notes for mark in marks)


def _as_first_released(task: Task) -> Task:
    decoder, usual = task.decoder.as_first_released, Decoder(task.decoder.name).as_first_released
    changed = ", ".join(f"{k}={v}" for k, v in decoder.settings.items() if v != usual.settings[k])
    return replace(task, decoder=decoder, earlier_name=decoder.name + (f"({changed})" if changed else ""))


def with_earlier_defaults(tasks: list[Task], has_begun: Callable[[list[Task]], bool]) -> list[Task]:
    """Give the tasks, with each decoder's defaults as they were when the sweep began.

    `has_begun` tells whether the folder has work on any of some tasks.
    """
    for name in {task.decoder.name for task in tasks if not task.decoder.is_users}:
        if Decoder(name) != Decoder(name).as_first_released:
            earlier = [_as_first_released(task) if task.decoder.name == name else task for task in tasks]
            if has_begun([task for task in earlier if task.decoder.name == name]):
                tasks = earlier
    return tasks


def saved_decoders(checkpoints: Path) -> Iterator[Decoder]:
    """Yield the decoder of each of a task's checkpoints."""
    for manifest in checkpoints.glob("*/settings.json"):
        with suppress(DemtsError):
            yield Decoder(**load(manifest)["decoder"])


def saved_identities(checkpoints: Path) -> list[str]:
    """Give the identities that a task's checkpoints hold, from which their names were made."""
    found = set()
    for manifest in checkpoints.glob("*/settings.json"):
        with suppress(ValueError, KeyError, TypeError):
            found.add(str(json.loads(manifest.read_bytes())["identity"]))
    return sorted(found)
