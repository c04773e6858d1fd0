"""`escape` on the two halves of a CSS model, each with hints from the other."""

from functools import partial

from demts.decoders import escape
from demts.decoders.correlated import Plain, build_halves, prepare_halves
from demts.registry.kind import correlated
from demts.registry.table import declared

KIND = correlated(declared("demts.decoders.escape"), "escape on each basis in turn, with the other's hints")
_PLAIN = Plain("escape", escape.prepare, escape.Escape)

prepare = partial(prepare_halves, _PLAIN)
build = partial(build_halves, _PLAIN)
