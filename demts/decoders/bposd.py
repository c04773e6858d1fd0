"""BP+OSD, from ldpc."""

from __future__ import annotations

from importlib import import_module

from demts.context import Context
from demts.decoders.correcting import Correcting
from demts.decoders.outside import check_exhaustive
from demts.decoders.spec import DecoderSpec
from demts.model.model import Model
from demts.registry.kind import Settings


def prepare(model: Model, settings: Settings, context: Context) -> None:
    """Refuse an order of `osd_e` whose candidates ldpc cannot list."""
    if settings["osd_method"] == "osd_e":
        check_exhaustive("osd", settings["osd_order"], 30, model, context)


class BpOsd(Correcting):
    """An adapter for ldpc's `BpOsdDecoder`."""

    def set_up(self, spec: DecoderSpec) -> None:
        """Build ldpc's decoder from the model's check matrix and priors."""
        ldpc, checks, settings = self.optional("ldpc"), self.model.matrices()[0], dict(spec.decoder.settings)
        # ldpc reads past its arrays if the search is deeper than the number of free columns.
        free = self.model.num_faults - import_module("ldpc.mod2").rank(checks)
        settings["osd_order"] = 0 if settings["osd_method"] == "osd_0" else min(settings["osd_order"], free)
        self.theirs = ldpc.BpOsdDecoder(checks, error_channel=self.model.probability.tolist(), **settings)


build = BpOsd
