"""How an answer in one half of a CSS model changes the other's priors, and how two answers are joined.

A half is the model as the detectors of one basis see it. `docs/method/decoders.md` has the formulas.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import diags

from demts.jit import kernel
from demts.lanes.arithmetic import COST_UNITS, fault_costs, whole_costs
from demts.lanes.jobs import Jobs
from demts.model.halves import Half
from demts.model.model import Model
from demts.sparse import Array, Ragged

# A hinted fault has at most this probability. Above a half, message passing would start from a wrong
# estimate.
_LIKELIEST = 0.45


class HintingOnCard(NamedTuple):
    """A `Hinting` as the card reads it, with the joint model's detector for each of the half's."""

    detectors: Array
    probability: Array
    linked: Ragged
    sources: Ragged  # Row j lists the other half's faults k that are linked to j, ascending.
    given: Array  # For each of those, this is the chance of j given k.
    step: float  # This is the decoder's setting.
    likeliest: float = _LIKELIEST
    cost_units: int = COST_UNITS


class Hinting(NamedTuple):
    """The rule that gives one half's priors from beliefs x in the other half's faults.

    Fault j has the probability base.probability[j] + Σ_k x[k]·P(j | k). A belief is 1 for a fault of an
    answer. With no answer, it is the share of the iterations in which the estimate held that fault.
    """

    base: Model  # This is the half, with its priors for when the other half has no fault.
    linked: Ragged  # Row k lists the faults j here that make one joint fault with the other half's fault k.
    given: Array  # For each of those, this is the chance of j given k.
    usual_cost: Array  # Each fault has this cost in `base`.

    @staticmethod
    def of(joint: Model, own: Half, other: Half, faith: float) -> Hinting:
        """Give the rule for the half `own` of the joint model, with hints from the half `other`.

        Answers often miss a fault, or have an equivalent one. So a Y error whose part is absent from the
        other half's answer loses only the share `faith` of its probability.
        """
        both = other.paired(own, joint.probability)
        with_other, with_own = (np.asarray(both.sum(axis)).ravel() for axis in (0, 1))
        shared = with_other / (with_other + joint.probability[own.alone])
        base = replace(own.model, probability=own.model.probability * (1 - faith * shared))
        given = (diags(1 / (with_own + joint.probability[other.alone])) @ both).tocsr()
        linked = Ragged.from_lengths(np.diff(given.indptr), given.indices)
        return Hinting(base, linked, given.data, fault_costs(base))

    def on_card(self, half: Half, step: float) -> HintingOnCard:
        """Give what the card needs of this rule, which is that half's."""
        detectors = np.argsort(half.place)[np.count_nonzero(half.place < 0) :]
        sources, order = (
            self.linked.transpose(self.base.num_faults),
            np.argsort(self.linked.items, kind="stable"),
        )
        return HintingOnCard(detectors, self.base.probability, self.linked, sources, self.given[order], step)

    def hinted(self, jobs: Jobs, faults: Ragged, beliefs: Array) -> Jobs:
        """Give each job its changed priors, from its row of the other half's faults and a belief in each."""
        room = self.linked.lengths()[faults.items].sum()
        hinted, raised = Ragged(np.zeros_like(faults.start), np.empty(room, np.int32)), np.zeros(room)
        _raise(self.linked, self.given, faults, beliefs, np.full(self.base.num_faults, -1), hinted, raised)
        hinted = hinted.head(hinted.size)
        probability = self.base.probability[hinted.items] + raised[: len(hinted.items)]
        return jobs.with_priors(hinted, np.minimum(_LIKELIEST, probability))

    def cost(self, jobs: Jobs, answers: Ragged) -> Array:
        """Give the cost of each job's answer under that job's priors."""
        cost = self.usual_cost[answers.items]
        _, own, hints = np.intersect1d(answers.cells(), jobs.hinted.cells(), True, return_indices=True)
        cost[own] = whole_costs(jobs.priors.items[hints])
        return np.bincount(answers.owners(), cost, answers.size)


@kernel
def _raise(
    linked: Ragged, given: Array, faults: Ragged, beliefs: Array, place: Array, hinted: Ragged, raised: Array
) -> None:
    """Fill `hinted` and `raised` with each job's sums. `place` has where each fault was last put in them."""
    size = 0
    for job in range(len(faults.start) - 1):
        for at in range(faults.start[job], faults.start[job + 1]):
            for link in range(linked.start[faults.items[at]], linked.start[faults.items[at] + 1]):
                fault = linked.items[link]
                if place[fault] < hinted.start[job]:
                    place[fault], hinted.items[size] = size, fault
                    size += 1
                raised[place[fault]] += beliefs[at] * given[link]
        hinted.start[job + 1] = size


class Pairing:
    """A finder of the likeliest faults of the joint model that make up an answer in each half."""

    def __init__(self, joint: Model, halves: tuple[Half, Half]) -> None:
        self.halves = halves
        self.cost = fault_costs(joint)
        self.mixed = halves[0].paired(halves[1], 1 + np.arange(joint.num_faults))

    def faults(self, first: Array, second: Array) -> Array:
        """Give the joint model's faults for the lists of faults `first` and `second`, one from each half.

        Two faults that are the parts of one joint fault can be replaced by it. The pairs are chosen by
        solving an assignment problem, so that they save the most cost.
        """
        lefts, rights = self.halves[0].alone[first], self.halves[1].alone[second]
        mixed = self.mixed[first][:, second].toarray() - 1
        apart = self.cost[lefts][:, None] + self.cost[rights]
        savings = np.where(mixed >= 0, apart - self.cost[mixed], 0).clip(min=0)
        rows, columns = linear_sum_assignment(savings, maximize=True)
        pays = savings[rows, columns] > 0
        rows, columns = rows[pays], columns[pays]
        return np.concatenate([mixed[rows, columns], np.delete(lefts, rows), np.delete(rights, columns)])
