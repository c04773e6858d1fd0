"""ldpc's BP+OSD, for the settings that the lanes lack."""

from __future__ import annotations

from importlib import import_module

from demts import limits
from demts.context import Context
from demts.decoders.correcting import Correcting
from demts.decoders.outside import check_exhaustive
from demts.decoders.spec import DecoderSpec
from demts.model.model import Model
from demts.registry.kind import Settings
from demts.registry.ours import OSD
from demts.registry.post_processed import BP


def prepare(model: Model, settings: Settings, context: Context) -> None:
    """Refuse an order of `osd_e` whose candidates ldpc cannot list."""
    if settings["osd_method"] == "osd_e":
        check_exhaustive("osd", settings["osd_order"], limits.EXHAUSTIVE_ORDER, model, context)


class BpOsd(Correcting):
    """An adapter for ldpc's `BpOsdDecoder`."""

    def set_up(self, spec: DecoderSpec) -> None:
        """Build ldpc's decoder from the model's check matrix and priors."""
        ldpc, checks = self.optional("ldpc"), self.model.matrices()[0]
        settings = {key: spec.decoder.settings[key] for key in (*BP, *OSD)}
        # ldpc reads past its arrays if the search is deeper than the number of free columns.
        free = self.model.num_faults - import_module("ldpc.mod2").rank(checks)
        settings["osd_order"] = 0 if settings["osd_method"] == "osd_0" else min(settings["osd_order"], free)
        self.theirs = ldpc.BpOsdDecoder(checks, error_channel=self.model.probability.tolist(), **settings)


build = BpOsd
