"""Plain min-sum: Relay's first leg, without memory."""

from __future__ import annotations

from demts.decoders.relay import Relay
from demts.decoders.spec import DecoderSpec


def build(spec: DecoderSpec) -> Relay:
    """Give flooding min-sum for the spec's model, as a Relay with one leg and memory strengths of 0."""
    settings = spec.decoder.settings
    one_leg = {"pre_iter": settings["max_iter"], "num_sets": 0, "set_max_iter": 1, "stop_nconv": 1}
    return Relay(spec.model, settings | one_leg | dict.fromkeys(("gamma0", "gamma_min", "gamma_max"), 0.0))
