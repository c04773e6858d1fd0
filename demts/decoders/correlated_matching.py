"""PyMatching's correlated matching, as sinter runs it."""

from __future__ import annotations

from demts.decoders.of_sinter import OfSinter

build = OfSinter
