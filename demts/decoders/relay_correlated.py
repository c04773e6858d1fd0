"""Relay on the two halves of a CSS model, each with hints from the other."""

from functools import partial

from demts.decoders.correlated import Plain, build_halves, prepare_halves
from demts.decoders.relay import Relay

_PLAIN = Plain(
    "relay", lambda model, settings, context: None, lambda model, settings, _: Relay(model, settings)
)

prepare = partial(prepare_halves, _PLAIN)
build = partial(build_halves, _PLAIN)
