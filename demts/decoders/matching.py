"""Minimum-weight matching, from PyMatching."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from demts.decoders.outside import Outside, as_in_sinter
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.model.dem import from_columns, merge, signature
from demts.model.model import Model, Signature
from demts.sparse import Array

# To break ties in other ways, up to this many copies of the graph each have their weights moved at random by
# up to this share. PyMatching rounds them to 2^−24 of the largest.
_COPIES, _NUDGE = 24, 1e-5


def graph_of(model: Model) -> Model:
    """Give the model whose faults are the graphlike parts of this one's, which are what matching weighs."""
    errors = (error for error in as_in_sinter(model).flattened() if error.type == "error")
    edges = merge(
        (signature(part), error.args_copy()[0]) for error in errors for part in error.target_groups()
    )
    return from_columns(model.name, edges, model.num_detectors, model.num_observables, model.p)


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
        self.graphs = [self.theirs]
        self.columns = {flipped: fault for fault, flipped in enumerate(self.model.signatures())}

    def predict(self, packed: Array) -> Array:
        """Give bit-packed predictions for bit-packed detection events, a row for each shot."""
        return self.theirs.decode_batch(packed, bit_packed_shots=True, bit_packed_predictions=True)

    def _nudged(self) -> Iterator[Any]:
        """Yield the matching graph, and then its nudged copies, each of which is made when first needed."""
        for number in range(1 + _COPIES):
            if number == len(self.graphs):
                graph, rng = type(self.theirs)(), np.random.default_rng(number)
                for one, other, edge in self.theirs.edges():
                    add = graph.add_boundary_edge if other is None else partial(graph.add_edge, other)
                    add(one, edge["fault_ids"], edge["weight"] * (1 + _NUDGE * rng.uniform(-1, 1)))
                self.graphs.append(graph)
            yield self.graphs[number]

    def _edges(self, graph: Any, syndrome: Array) -> Iterator[Signature]:
        for ends in graph.decode_to_edges_array(syndrome[: graph.num_detectors]).tolist():
            checks = tuple(sorted(end for end in ends if end >= 0))
            edge = (graph.get_edge_data if len(checks) == 2 else graph.get_boundary_edge_data)(*checks)
            yield checks, tuple(sorted(edge["fault_ids"]))

    def correct(self, syndrome: Array) -> Array:
        """Match one syndrome, and give a 0 or 1 for each fault of the model.

        PyMatching may break a tie in one way for its prediction, and in another for its edges. Ties are then
        broken anew until the two agree. A matched edge that is not a fault of the model is left out, and the
        answer then does not have the syndrome.
        """
        predicted = self.theirs.decode(syndrome)
        for graph in self._nudged():
            edges = list(self._edges(graph, syndrome))
            flips = np.bincount([k for _, flipped in edges for k in flipped], minlength=len(predicted))
            if np.array_equal(flips % 2, predicted):
                break
        faults = [self.columns[edge] for edge in edges if edge in self.columns]
        return np.bincount(faults, minlength=self.model.num_faults) % 2


build = Matching
