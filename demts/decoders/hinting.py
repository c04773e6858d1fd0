"""How an answer in one half of a CSS model changes the other's priors, and how two answers are joined.

A half is the model as the detectors of one basis see it. `docs/method/decoders.md` has the formulas.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_matrix, diags

from demts.lanes.arithmetic import fault_costs, whole_costs
from demts.lanes.jobs import Jobs
from demts.model.halves import Half
from demts.model.model import Model
from demts.sparse import Array, Ragged

# Beliefs are a scipy sparse matrix [job, fault]. An entry is 1 for a fault of an answer. With no answer, it
# is the share of the iterations in which the estimate held that fault.
Beliefs = Any

# A hinted fault has at most this probability. Above a half, message passing would start from a wrong
# estimate.
_LIKELIEST = 0.45


class Hinting(NamedTuple):
    """The rule that gives one half's priors from beliefs x in the other half's faults.

    Fault j has the probability base.probability[j] + Σ_k x[k]·given[k, j].
    """

    base: Model  # This is the half, with its priors for when the other half has no fault.
    given: Any  # This sparse matrix [k, j] has the chance of fault j here, given the other half's fault k.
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
        given = diags(1 / (with_own + joint.probability[other.alone])) @ both
        return Hinting(base, given.tocsr(), fault_costs(base))

    def hinted(self, jobs: Jobs, beliefs: Beliefs) -> Jobs:
        """Give each job its changed priors, from its row of beliefs in the other half's faults."""
        raised = beliefs @ self.given
        faults = Ragged(raised.indptr.astype(np.int64), raised.indices.astype(np.int32))
        probability = np.minimum(_LIKELIEST, self.base.probability[faults.items] + raised.data)
        return jobs.with_priors(faults, probability)

    def is_likelier(self, jobs: Jobs, new: Beliefs, old: Beliefs) -> Array:
        """Say for each job whether the new answer costs less than the old one under the job's priors."""
        savings = self.usual_cost[jobs.hinted.items] - whole_costs(jobs.priors.items)
        saved = csr_matrix((savings, jobs.hinted.items, jobs.hinted.start), new.shape)
        change = new - old
        return change @ self.usual_cost < np.asarray(change.multiply(saved).sum(axis=1)).ravel()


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
