"""The decoders written out plainly, one message at a time, from their definitions.

They share with the package only its random draws. `bench/` compiles the same loops with numba.
"""

import numpy as np

from demts.decoders.elms import PERIOD, layer_orders, layers_of, starting_places
from demts.hashing import derive


def speak(check, checks, syndrome, to_check, to_fault, scale, clip):
    """The min-sum rule of one check. Edges are numbered check by check."""
    least = second = np.inf
    sign = -1.0 if syndrome[check] else 1.0
    for e in range(checks.start[check], checks.start[check + 1]):
        size = abs(to_check[e])
        least, second = min(least, size), min(second, max(least, size))
        sign = -sign if to_check[e] < 0 else sign
    for e in range(checks.start[check], checks.start[check + 1]):
        others = second if abs(to_check[e]) == least else least
        to_fault[e] = (-sign if to_check[e] < 0 else sign) * scale * min(others, clip)


def explains(checks, estimate, syndrome):
    for check in range(len(syndrome)):
        parity = syndrome[check]
        for e in range(checks.start[check], checks.start[check + 1]):
            parity ^= estimate[checks.items[e]]
        if parity:
            return False
    return True


def flood(checks, edges, syndrome, prior, opening, gamma, posterior, max_iter, scale, clip):
    """One leg. Updates `posterior`; gives whether it converged, and its iterations."""
    to_check, to_fault = opening[checks.items], np.zeros(len(checks.items), prior.dtype)
    for iteration in range(1, max_iter + 1):
        for check in range(len(syndrome)):
            speak(check, checks, syndrome, to_check, to_fault, scale, clip)
        for j in range(len(prior)):
            posterior[j] = prior[j] + gamma[j] * (posterior[j] - prior[j])
            for at in range(edges.start[j], edges.start[j + 1]):
                posterior[j] += to_fault[edges.items[at]]
            for at in range(edges.start[j], edges.start[j + 1]):
                to_check[edges.items[at]] = posterior[j] - to_fault[edges.items[at]]
        if explains(checks, posterior <= 0, syndrome):
            return True, iteration
    return False, max_iter


def layered(checks, edges, layers, orders, place, syndrome, prior, posterior, max_iter, alpha, scale, clip):
    """One constituent of ELMS, damping every message of a fault each time one of its checks speaks."""
    to_check, to_fault = prior[checks.items], np.zeros(len(checks.items), prior.dtype)
    for iteration in range(max_iter):
        for layer in orders[(place + iteration) % PERIOD]:
            for check in layers.items[layers.start[layer] : layers.start[layer + 1]]:
                speak(check, checks, syndrome, to_check, to_fault, scale, clip)
                for j in checks.items[checks.start[check] : checks.start[check + 1]]:
                    posterior[j] = prior[j]
                    for at in range(edges.start[j], edges.start[j + 1]):
                        posterior[j] += to_fault[edges.items[at]]
                    for at in range(edges.start[j], edges.start[j + 1]):
                        e = edges.items[at]
                        to_check[e] = alpha * (posterior[j] - to_fault[e]) + (1 - alpha) * to_check[e]
        if explains(checks, posterior <= 0, syndrome):
            return True, iteration + 1
    return False, max_iter


class Scalar:
    """Each method gives (converged, iterations, estimate)."""

    certain = -1e6
    opening = None  # a leg's first messages, if they are not the priors

    def __init__(self, model, decoder, seed=0):
        self.model, self.s, self.checks = model, decoder.settings, model.checks
        self.edges = type(model.checks).from_pairs(
            model.checks.items, np.arange(len(model.checks.items)), model.num_faults
        )
        self.prior = np.log((1 - model.probability) / model.probability).astype(np.float32)
        self.layers = layers_of(model)
        self.orders = layer_orders(self.layers.size, seed)
        self.decode = getattr(self, decoder.name, None)

    def _flood(self, syndrome, prior, gamma, posterior, max_iter):
        gamma = np.broadcast_to(np.float32(gamma), prior.shape).copy()
        scale, clip = np.float32(self.s["scale"]), np.float32(self.s["clip"])
        opening = prior if self.opening is None else self.opening
        return flood(
            self.checks, self.edges, syndrome, prior, opening, gamma, posterior, max_iter, scale, clip
        )

    def minsum(self, syndrome, key):
        posterior = self.prior.copy()
        return *self._flood(syndrome, self.prior, 0, posterior, self.s["max_iter"]), posterior <= 0

    def gammas(self, key, leg):
        high, low = np.divmod(derive(key, leg).view(np.uint64), np.uint64(2**32))
        salts = derive(0, np.arange(self.model.num_faults)).astype(np.uint32)
        draw = ((salts ^ high.astype(np.uint32)) * (low.astype(np.uint32) | 1)).view(np.int32)
        least, most = self.s["gamma_min"], self.s["gamma_max"]
        return np.float32((least + most) / 2) + np.float32((most - least) / 2**32) * draw.astype(np.float32)

    def relay(self, syndrome, key):
        posterior, total, solutions = self.prior.copy(), 0, []
        for leg in range(self.s["num_sets"] + 1):
            gamma, limit = (
                (self.gammas(key, leg), self.s["set_max_iter"])
                if leg
                else (self.s["gamma0"], self.s["pre_iter"])
            )
            converged, iterations = self._flood(syndrome, self.prior, gamma, posterior, limit)
            total += iterations
            solutions += [posterior <= 0] * converged
            if len(solutions) == self.s["stop_nconv"]:
                break
        return (
            bool(solutions),
            total,
            min(solutions, key=lambda e: self.prior[e].sum(dtype=float), default=None),
        )

    def _lightest(self, attempts, total=0):
        best = None
        for converged, iterations, estimate in attempts:
            total += iterations
            if converged and (best is None or estimate.sum() < best.sum()):
                best = estimate
                if best.sum() <= self.s["stop_weight"]:
                    break
        return best is not None, total, best

    def elms(self, syndrome, key):
        def constituent(k):
            posterior, place = self.prior.astype(float), starting_places(np.array([key]), k)[0]
            rest = (self.s[name] for name in ("max_iter", "alpha", "scale", "clip"))
            graph = self.checks, self.edges, self.layers, self.orders
            return *layered(*graph, place, syndrome, posterior.copy(), posterior, *rest), posterior <= 0

        return self._lightest(map(constituent, range(self.s["ensemble"])))

    def impulse(self, syndrome, key):
        posterior, matrix = self.prior.copy(), self.model.matrices()[0]
        converged, opening = self._flood(syndrome, self.prior, 0, posterior, self.s["max_iter"])
        if converged:
            return True, opening, posterior <= 0
        ranked = np.argsort(np.abs(posterior), kind="stable")

        def branch(k):
            estimate, total = np.zeros(len(ranked), bool), 0
            for attempt in range(self.s["residuals"] + 1):
                prior = self.prior.copy()
                prior[ranked[(k + attempt * self.s["branches"]) % len(ranked)]] = self.certain
                posterior, residual = prior.copy(), syndrome ^ (matrix @ estimate % 2).astype(bool)
                converged, iterations = self._flood(residual, prior, 0, posterior, self.s["max_iter"])
                estimate, total = estimate ^ (posterior <= 0), total + iterations
                if converged:
                    break
            return converged, total, estimate

        return self._lightest(map(branch, range(self.s["branches"])), opening)
