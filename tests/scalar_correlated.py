"""The correlated decoders written out plainly, one shot at a time, on a model whose split is known."""

import math
from dataclasses import replace

import numpy as np
import stim
from scalar import Scalar
from scalar_escape import brute_force_table, escape
from scalar_int16 import ScalarInt16

import demts
from demts import Decoder
from demts.hashing import derive

FAULTS, CHECKS, MIXED = 26, 16, 70  # of each half, and of both


def _line(chance, detectors, observables):
    return " ".join([f"error({chance!r})", *(f"D{d}" for d in detectors), *(f"L{k}" for k in observables)])


def _model(lines):
    return demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=0.01, symmetry=False)


class RandomCss:
    """Two random halves on the even and the odd detectors, and faults that are one of each."""

    def __init__(self, seed, observed):
        rng = np.random.default_rng(seed)
        self.columns = [[], []]
        for side, columns in enumerate(self.columns):
            seen = [(k, (k + 1) % CHECKS) for k in range(CHECKS)]
            while len(seen) < FAULTS:
                seen = list(
                    dict.fromkeys([*seen, tuple(sorted(rng.choice(CHECKS, 3, replace=False).tolist()))])
                )
            # An observable of its own makes a fault's presence a part of the prediction.
            own = [[side * FAULTS + j] * (j < observed[side]) for j in range(FAULTS)]
            columns += zip(rng.uniform(0.01, 0.06, FAULTS).tolist(), seen, own)
        pairs = (divmod(int(cell), FAULTS) for cell in rng.choice(FAULTS**2, MIXED, replace=False))
        self.both = dict(zip(pairs, rng.uniform(0.005, 0.03, MIXED).tolist()))
        lines = [
            _line(chance, *self._flipped(side, j))
            for side in (0, 1)
            for j, (chance, _, _) in enumerate(self.columns[side])
        ]
        for (j, k), chance in self.both.items():
            first, second = self._flipped(0, j), self._flipped(1, k)
            lines.append(_line(chance, first[0] + second[0], first[1] + second[1]))
        self.joint = _model([*lines, f"logical_observable L{2 * FAULTS - 1}"])

    def _flipped(self, side, j):
        _, detectors, observables = self.columns[side][j]
        return [2 * d + side for d in detectors], observables

    def partners(self, side, j):
        return {pair[1 - side]: chance for pair, chance in self.both.items() if pair[side] == j}

    def half(self, side):
        lines = []
        for j, (chance, detectors, observables) in enumerate(self.columns[side]):
            for other in self.partners(side, j).values():
                chance = chance * (1 - other) + other * (1 - chance)
            lines.append(_line(chance, detectors, observables))
        return _model([*lines, f"logical_observable L{2 * FAULTS - 1}"])

    def total(self, side, j):
        return self.columns[side][j][0] + sum(self.partners(side, j).values())


def relay(scalar, syndrome, key):
    """As `escape`. A leg's n-th estimate is the last of that leg cut to n."""
    converged, count, estimate = scalar.relay(syndrome, key)
    if converged:
        return True, count, set(np.flatnonzero(estimate).tolist())
    s, before, held = scalar.s, scalar.prior.copy(), np.zeros(len(scalar.prior), int)
    for leg in range(s["num_sets"] + 1):
        gamma = scalar.gammas(key, leg) if leg else s["gamma0"]
        for n in range(1, s["set_max_iter" if leg else "pre_iter"] + 1):
            scalar._flood(syndrome, scalar.prior, gamma, posterior := before.copy(), n)
            held += posterior <= 0
        before = posterior
    return False, count, held


class ScalarCorrelated:
    def __init__(self, css, decoder):
        self.css, self.decoder, self.s = css, decoder, decoder.settings
        self.scalar = Scalar if self.s["arithmetic"] == "float32" else ScalarInt16
        self.halves = [css.half(0), css.half(1)]
        self.tables = [
            brute_force_table(half, self.s["a_max"], 5) for half in self.halves if "a_max" in self.s
        ]
        self.counts = [len(half.observables.items) > 0 for half in self.halves]
        self.kept = 0  # old answers that outlasted another

    def _with(self, side, beliefs):
        """The half, with the priors that the other's beliefs give it."""
        chances = []
        for j, marginal in enumerate(self.halves[side].probability):
            partners = self.css.partners(side, j)
            chance = marginal * (1 - self.s["faith"] * sum(partners.values()) / self.css.total(side, j))
            chance += sum(beliefs[k] * both / self.css.total(1 - side, k) for k, both in partners.items())
            chances.append(min(0.45, chance))
        return replace(self.halves[side], probability=np.array(chances))

    def _turn(self, side, answers, syndrome, key):
        model = self._with(side, answers[1 - side][1])
        scalar = self.scalar(model, self.decoder)
        unhinted = self.scalar(self._with(side, np.zeros(FAULTS)), self.decoder)
        scalar.opening, scalar.clip = unhinted.prior, getattr(unhinted, "clip", None)
        self.turns.append((side, scalar, syndrome, key, self.tables and self.tables[side]))
        result = (
            escape(scalar, self.tables[side], syndrome, key) if self.tables else relay(scalar, syndrome, key)
        )
        cost = [round(1024 * math.log(1 / chance - 1)) for chance in model.probability]
        new, old = _as_beliefs(*result), answers[side]
        if not old[0] or (new[0] and new[1] @ cost < old[1] @ cost):
            answers[side] = new
        self.kept += new[0] and not np.array_equal(answers[side][1], new[1])
        return result[1]

    def decode(self, syndrome, key):
        """(converged, iterations, prediction, exchanges)."""
        seen = [syndrome[0::2], syndrome[1::2]]
        opener = Decoder(
            "relay", {"arithmetic": self.s["arithmetic"], "pre_iter": self.s["hint_iter"], "num_sets": 0}
        )
        first = self.scalar(self.halves[1], opener)
        self.turns = [(1, first, seen[1], key, None)]  # each decode of a half, for the test of traces
        opening = relay(first, seen[1], key)
        answers, total = [(False, np.zeros(FAULTS)), _as_beliefs(*opening)], opening[1]
        for exchange in range(self.s["exchanges"]):
            doubted = False
            for side in [0, 1] if self.counts[1] else [1, 0] if exchange else [0]:
                count = self._turn(side, answers, seen[side], int(derive(key, exchange, side)[0]))
                total += count
                doubted |= self.counts[side] and (count > self.s["quick"] or not answers[side][0])
            if not doubted:
                break
        counted = [
            (half, answer) for half, answer, counts in zip(self.halves, answers, self.counts) if counts
        ]
        prediction = sum(half.matrices()[1] @ beliefs for half, (_, beliefs) in counted)
        return all(found for _, (found, _) in counted), total, prediction, exchange + 1


def _as_beliefs(found, iterations, answer):
    return found, np.isin(np.arange(FAULTS), list(answer)) * 1.0 if found else answer / iterations
