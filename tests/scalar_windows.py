"""Sliding windows on dense matrices, one shot at a time, and two plain decoders to put inside them."""

import numpy as np
from scalar import flood

from demts.sparse import Ragged


class Greedy:
    """It takes the fault that satisfies most checks while one does, and often ends without the syndrome."""

    made = []

    def __init__(self, check_matrix, priors):
        self.checks, self.priors = check_matrix.toarray().astype(int), priors
        self.made.append(self.checks.shape)

    def decode(self, syndrome):
        guess, left = np.zeros(len(self.priors), int), syndrome.astype(int)
        while (gains := (2 * left - 1) @ self.checks).max() > 0:
            fault = np.argmax(gains + self.priors)
            guess[fault] ^= 1
            left = left ^ self.checks[:, fault]
        self.iterations, self.confidence = int(guess.sum()), 1 / (1 + guess.sum())
        return guess


def min_sum(checks, priors, syndrome, max_iter, usual=None):
    """Its best guess, its iterations, and whether that is an answer. It opens with the `usual` priors."""
    if not syndrome.any():
        return np.zeros(len(priors), int), 0, True
    rows = Ragged.from_lists([np.flatnonzero(row).tolist() for row in checks])
    edges = Ragged.from_pairs(rows.items, np.arange(len(rows.items)), len(priors))
    prior, opening = (
        np.log(1 / p - 1).astype(np.float32) for p in (priors, priors if usual is None else usual)
    )
    held = 0
    for count in range(1, max_iter + 1):
        posterior, one = prior.copy(), np.float32(1)
        if flood(rows, edges, syndrome, prior, opening, 0 * prior, posterior, count, one, 1e20 * one)[0]:
            return (posterior <= 0).astype(int), count, True
        held = held + (posterior <= 0)
    return (2 * held > held.max()).astype(int), max_iter, False


def slide(checks, priors, rounds, syndrome, size, commit, decode):
    """The committed faults, and each window's iterations. `rounds` has each detector's."""
    rounds, iterations = np.minimum(rounds, rounds.max() - 1), []
    born = np.array([rounds[column > 0].min() for column in checks.T])
    correction, left = np.zeros(len(priors), int), syndrome.copy()
    for start in range(0, rounds.max() + 1, commit):
        is_last = start + size > rounds.max()
        seen = [d for t in range(start, start + size) for d in np.flatnonzero(rounds == t)]
        alike = {}
        for fault in np.flatnonzero((born >= start) & (born < start + size)):
            alike.setdefault(tuple(checks[seen, fault]), []).append(fault)
        merged = np.array([(1 - np.prod(1 - 2 * priors[faults])) / 2 for faults in alike.values()])
        guess, count = decode(np.array(list(alike)).T, merged, left[seen])[:2]
        iterations.append(count)
        for is_chosen, faults in zip(guess, alike.values()):
            fault = max(faults, key=priors.__getitem__)
            if is_chosen and (is_last or born[fault] < start + commit):
                correction[fault] = 1
                left ^= checks[:, fault]
        if is_last:
            return correction, iterations
