"""What an answer in one half of a model says of the other half's faults, and the two answers as one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_matrix, diags

from demts.lanes.arithmetic import fault_costs, lane_priors, whole_costs
from demts.lanes.hints import Hints
from demts.model.halves import Half
from demts.model.model import Model
from demts.registry.kind import Settings
from demts.sparse import Array, Ragged

Beliefs = Any  # a scipy matrix, [job, fault]: 1 in an answer, or else the share of iterations that held it

_LIKELIEST = 0.45  # of a hinted fault. Past a half, message passing would start from a wrong estimate


class Hinting(NamedTuple):
    """Fault j has the probability base[j] + Σ x[k]·given[k, j], for beliefs x in the other half's faults."""

    base: Model  # the half, where the other has no fault
    given: Any
    usual_cost: Array  # of each fault of `base`

    @staticmethod
    def of(joint: Model, own: Half, other: Half, faith: float) -> Hinting:
        """Answers often miss a fault, or have an equivalent one. So a Y loses only `faith` of its chance."""
        both = other.paired(own, joint.probability)
        with_other, with_own = (np.asarray(both.sum(axis)).ravel() for axis in (0, 1))
        shared = with_other / (with_other + joint.probability[own.alone])
        base = replace(own.model, probability=own.model.probability * (1 - faith * shared))
        given = diags(1 / (with_own + joint.probability[other.alone])) @ both
        return Hinting(base, given.tocsr(), fault_costs(base))

    def hints(self, beliefs: Beliefs, settings: Settings) -> Hints:
        raised = beliefs @ self.given
        faults = Ragged(raised.indptr.astype(np.int64), raised.indices.astype(np.int32))
        probability = np.minimum(_LIKELIEST, self.base.probability[faults.items] + raised.data)
        return Hints(faults, lane_priors(probability, settings), whole_costs(probability))

    def is_likelier(self, hints: Hints, new: Beliefs, old: Beliefs) -> Array:
        """For each job, whether the new answer costs less than the old under its hints."""
        savings = self.usual_cost[hints.faults.items] - hints.cost
        saved = csr_matrix((savings, hints.faults.items, hints.faults.start), new.shape)
        change = new - old
        return change @ self.usual_cost < np.asarray(change.multiply(saved).sum(axis=1)).ravel()


class Pairing:
    """The likeliest faults of the joint model that make up an answer in each half."""

    def __init__(self, joint: Model, halves: tuple[Half, Half]) -> None:
        self.halves = halves
        self.cost = fault_costs(joint)
        self.mixed = halves[0].paired(halves[1], 1 + np.arange(joint.num_faults))

    def faults(self, first: Array, second: Array) -> Array:
        lefts, rights = self.halves[0].alone[first], self.halves[1].alone[second]
        mixed = self.mixed[first][:, second].toarray() - 1
        apart = self.cost[lefts][:, None] + self.cost[rights]
        savings = np.where(mixed >= 0, apart - self.cost[mixed], 0).clip(min=0)
        rows, columns = linear_sum_assignment(savings, maximize=True)
        pays = savings[rows, columns] > 0
        rows, columns = rows[pays], columns[pays]
        return np.concatenate([mixed[rows, columns], np.delete(lefts, rows), np.delete(rights, columns)])
