"""`escape` on the two halves of a CSS model, each with hints from the other."""

from functools import partial

from demts.decoders import escape
from demts.decoders.correlated import Plain, build_halves, prepare_halves

_PLAIN = Plain("escape", escape.prepare, escape.Escape)

prepare = partial(prepare_halves, _PLAIN)
build = partial(build_halves, _PLAIN)
