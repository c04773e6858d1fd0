"""Relay on the two halves of a CSS model, each with hints from the other."""

from functools import partial

from demts.decoders.correlated import Plain, build_halves, prepare_halves
from demts.decoders.relay import Relay
from demts.registry.kind import correlated
from demts.registry.table import declared

KIND = correlated(declared("demts.decoders.relay"), "Relay on each basis in turn, with the other's hints")
_PLAIN = Plain(
    "relay", lambda model, settings, context: None, lambda model, settings, _: Relay(model, settings)
)

prepare = partial(prepare_halves, _PLAIN)
build = partial(build_halves, _PLAIN)
