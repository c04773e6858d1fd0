"""The decoders that sinter knows by name."""

from __future__ import annotations

from typing import Any

from demts.decoders.spec import DecoderSpec
from demts.decoders.users import Users
from demts.errors import require
from demts.registry.kind import Kind

KIND = Kind(
    "sinter's decoder of this name (extra: sinter, and the package that it wraps)",
    {},
    on_lanes=False,
    shows=False,
    reads="text",
    joint="helps",
    block=1 << 12,
    edge_seconds=3e-8,
)


class OfSinter(Users):
    def load(self, spec: DecoderSpec) -> Any:
        offered = self.optional("sinter").BUILT_IN_DECODERS
        require(self.name in offered, f"this version of sinter has no decoder {self.name}: upgrade it")
        return offered[self.name]


build = OfSinter
