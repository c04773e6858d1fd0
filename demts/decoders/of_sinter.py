"""The decoders that sinter knows by name."""

from __future__ import annotations

from typing import Any

from demts.decoders.spec import DecoderSpec
from demts.decoders.users import Users
from demts.errors import require


class OfSinter(Users):
    """An adapter for one of sinter's built-in decoders."""

    def load(self, spec: DecoderSpec) -> Any:
        """Give sinter's decoder of this name, or refuse if the installed sinter lacks it."""
        offered = self.optional("sinter").BUILT_IN_DECODERS
        require(self.name in offered, f"this version of sinter has no decoder {self.name}: upgrade it")
        return offered[self.name]


build = OfSinter
