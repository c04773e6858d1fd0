"""The decoders in saturating 16-bit integers, one message at a time."""

import numpy as np
from scalar import Scalar, explains

from demts.hashing import derive

TOP = 2**15 - 1


def saturated(value):
    return max(-TOP - 1, min(TOP, value))


def times(value, fraction):
    return (value * fraction + 2**14) >> 15


def fraction_of(value):
    return max(-TOP, min(TOP, round(value * 2**15)))


class ScalarInt16(Scalar):
    certain = -TOP

    def __init__(self, model, decoder, seed=0):
        super().__init__(model, decoder, seed)
        step, clip = self.s["step"], self.s["clip"]
        self.prior = np.maximum(
            1, np.rint(np.log((1 - model.probability) / model.probability) / step)
        ).astype(int)
        roomy = min(TOP, max(TOP // (model.degrees.max() + 1), 2 * self.prior.max()))
        self.clip = int(roomy) if clip == 1e20 else round(clip / step)

    def gammas(self, key, leg):
        draw, least, most = int(derive(key, leg)[0]), self.s["gamma_min"], self.s["gamma_max"]
        centre = fraction_of((least + most) / 2)
        spread = min(fraction_of((most - least) / 2), TOP - abs(centre))
        mixed = [(salt ^ draw >> 32) * (draw | 1) for salt in derive(0, np.arange(len(self.prior))).tolist()]
        return [centre + times((value + 2**15) % 2**16 - 2**15, spread) for value in mixed]

    def _flood(self, syndrome, prior, gamma, posterior, max_iter):
        gamma = gamma if isinstance(gamma, list) else [fraction_of(gamma)] * len(prior)
        opening = prior if self.opening is None else self.opening
        to_check, to_fault, lost = opening[self.checks.items].tolist(), {}, fraction_of(1 - self.s["scale"])
        for iteration in range(1, max_iter + 1):
            for check, flipped in enumerate(syndrome):
                edges = range(self.checks.start[check], self.checks.start[check + 1])
                for e in edges:
                    others = [to_check[other] for other in edges if other != e]
                    size = min([self.clip, *map(abs, others)])
                    to_fault[e] = (-1) ** int(flipped + sum(m < 0 for m in others)) * (
                        size - times(size, lost)
                    )
            for j, edges in enumerate(self.edges.lists()):
                total = saturated(int(prior[j]) + times(saturated(int(posterior[j] - prior[j])), gamma[j]))
                for e in edges:
                    total = saturated(total + to_fault[e])
                for e in edges:
                    to_check[e] = saturated(total - to_fault[e])
                posterior[j] = total
            if explains(self.checks, posterior <= 0, syndrome):
                return True, iteration
        return False, max_iter
