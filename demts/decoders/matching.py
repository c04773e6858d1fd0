"""Minimum-weight matching, from PyMatching."""

from __future__ import annotations

import re

import numpy as np

from demts.decoders.outside import Outside, as_in_sinter
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.sparse import Array


class Matching(Outside):
    """An adapter for PyMatching's minimum-weight matching."""

    def set_up(self, spec: DecoderSpec) -> None:
        """Build the matching graph. Refuse an old PyMatching, or a model whose errors are not graphlike."""
        pymatching, dem = self.optional("pymatching"), as_in_sinter(self.model)
        version = tuple(map(int, re.findall(r"\d+", pymatching.__version__)[:3]))
        require(
            version >= (2, 2, 2),
            f"decoder pymatching needs version 2.2.2 or later, not {pymatching.__version__}",
        )
        errors = (error for error in dem.flattened() if error.type == "error")
        parts = (part for error in errors for part in error.target_groups())
        checks = ([target.val for target in part if target.is_relative_detector_id()] for part in parts)
        # PyMatching ignores a part with more than two detectors. That does little harm if the part flips a
        # post-selected detector, as it would then discard its shot.
        postselected = set(self.model.postselected_detectors)
        widest = max((len(some) for some in checks if postselected.isdisjoint(some)), default=0)
        require(
            widest <= 2,
            f"decoder pymatching needs errors in parts of at most 2 detectors, and one here has {widest}",
        )
        self.theirs = pymatching.Matching.from_detector_error_model(dem)
        self.columns = {flipped: fault for fault, flipped in enumerate(self.model.signatures())}

    def predict(self, packed: Array) -> Array:
        """Give bit-packed predictions for bit-packed detection events, a row for each shot."""
        return self.theirs.decode_batch(packed, bit_packed_shots=True, bit_packed_predictions=True)

    def correct(self, syndrome: Array) -> Array:
        """Match one syndrome, and give a 0 or 1 for each fault of the model.

        A matched edge that is not a fault of the model is left out. The answer then does not have the
        syndrome.
        """
        answer = np.zeros(self.model.num_faults, np.uint8)
        for ends in self.theirs.decode_to_edges_array(syndrome).tolist():
            checks = tuple(sorted(end for end in ends if end >= 0))
            edge = (self.theirs.get_edge_data if len(checks) == 2 else self.theirs.get_boundary_edge_data)(
                *checks
            )
            if (flipped := (checks, tuple(sorted(edge["fault_ids"])))) in self.columns:
                answer[self.columns[flipped]] ^= 1
        return answer


build = Matching
