"""PyMatching's correlated matching, as sinter runs it."""

from __future__ import annotations

from demts.decoders.of_sinter import OfSinter
from demts.registry.table import declared

KIND = declared("demts.decoders.of_sinter")._replace(
    summary="correlated matching, as in sinter (extras: sinter, pymatching)",
    block=1 << 16,
    edge_seconds=0,
    check_seconds=2e-6,  # it matches twice, and reweights in between
)

build = OfSinter
