"""What a checkpoint of `--split` has measured so far, which outlasts the way in which it was measured.

Saved decodes serve only a release that asks for the very same ones. A rate from finished rounds can be pooled
by any release, so it is saved too, with named fields, in a file named after its method.
"""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path

import xxhash

from demts.context import Context
from demts.errors import DemtsError
from demts.files import replacing
from demts.hashing import derive
from demts.stream.sample_records import Total
from demts.stream.values import from_plain, to_plain

METHOD = "splitting-4"  # Change this with any change to what `--split` asks of the decoder.


class Results:
    """The totals in a checkpoint's folder, if there is one. `seed` is that of the run."""

    def __init__(self, folder: Path | None, seed: int, context: Context) -> None:
        self.folder, self.own = folder, dict[float, Total]()
        self.earlier: list[Total] = []  # These are other methods', as if from runs with other seeds.
        if folder is None:
            return
        for path in sorted(set(folder.glob("splitting-*.json")) - {folder / f"{METHOD}.json"}):
            other = int(derive(seed, xxhash.xxh32_intdigest(path.name.encode()))[0]) % 2**63
            try:
                saved = from_plain(tuple[Total, ...], json.loads(path.read_bytes()), "a total")
            except (ValueError, DemtsError):
                raise DemtsError(f"{path} is damaged: delete it, or use a new folder") from None
            self.earlier += [replace(total, seed=other) for total in saved]
        if not (folder / METHOD).exists() and any(folder.glob("*.batch")):
            fate = "its finished rounds are pooled with new ones" if self.earlier else "the run starts afresh"
            context.warn(
                f"the checkpoint {folder} holds the decodes of an earlier release's --split, which this one "
                f"cannot use: they are left as they are, and {fate}"
            )
        (folder / METHOD).touch()

    @property
    def salt(self) -> list[int]:
        """What the run's keys must also derive from, to make its samples independent of earlier ones."""
        return [xxhash.xxh32_intdigest(METHOD.encode())] if self.earlier else []

    def keep(self, total: Total) -> None:
        """Save the total at one p, in place of the last."""
        if self.folder is not None:
            self.own[total.p] = total
            with replacing(self.folder / f"{METHOD}.json") as sink:
                sink.write(json.dumps(to_plain(tuple(self.own.values())), indent=1).encode())
