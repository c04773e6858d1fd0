"""Following one decode through its iterations.

The decoder's own kernel runs one iteration at a time, and its state is read in between. An ordinary decode
therefore pays nothing for this.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from demts.model.halves import Half
from demts.sparse import Array


class Iteration(NamedTuple):
    """The state of a decode after one iteration. Faults are numbered as in the model that is decoded."""

    begins_leg: bool  # The messages were reset just before it.
    unsatisfied: int  # This counts the checks at which the estimate differs from the syndrome.
    estimate: Array  # This is a mask of the faults that the decoder holds to have occurred.
    posterior: Array  # This is each fault's log-likelihood ratio, in the lanes' own numbers.


class Watch(NamedTuple):
    """A callback for each iteration. It is also told which half of the model is decoded, if only one is."""

    see: Callable[[Iteration, Half | None], None]
    half: Half | None = None

    def __call__(self, iteration: Iteration) -> None:
        """Pass an iteration on."""
        self.see(iteration, self.half)
