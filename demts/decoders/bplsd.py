"""BP+LSD, from ldpc."""

from __future__ import annotations

import platform

from demts.context import Context
from demts.decoders.correcting import Correcting
from demts.decoders.outside import check_exhaustive
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.model.model import Model
from demts.registry.kind import Settings


def prepare(model: Model, settings: Settings, context: Context) -> None:
    """Refuse the settings that ldpc 2.4 accepts but gets wrong.

    They are checked here, and not in the registry, so that a stream with such settings can still be read.
    """
    method, order = settings["lsd_method"], settings["lsd_order"]
    if method == "lsd_e":
        check_exhaustive("lsd", order, 24, model, context)
    elif method == "lsd_cs" and order > 1:
        # ldpc writes `order` bytes into a list that may hold only one. glibc happens to leave room for 24.
        require(
            order <= 24 and platform.libc_ver()[0] == "glibc",
            f"ldpc corrupts its memory with lsd_cs of order {order}: set lsd_order to 0 or 1",
        )
        context.warn("ldpc writes past an array with lsd_cs above order 1, so treat these results as suspect")


class BpLsd(Correcting):
    """An adapter for ldpc's `BpLsdDecoder`."""

    def set_up(self, spec: DecoderSpec) -> None:
        """Build ldpc's decoder from the model's check matrix and priors."""
        settings, priors = dict(spec.decoder.settings), self.model.probability.tolist()
        settings["lsd_order"] = 0 if settings["lsd_method"] == "lsd_0" else settings["lsd_order"]
        self.theirs = self.optional("ldpc").BpLsdDecoder(
            self.model.matrices()[0], error_channel=priors, **settings
        )


build = BpLsd
