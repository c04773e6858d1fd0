"""Small models whose whole failure rate is known exactly."""

import math
from functools import cache

import numpy as np
import sinter
import stim
from helpers import decode, random_model
from scipy.stats import binom

import demts
from demts import Decoder
from demts.model.dem import dem_text
from demts.sparse import Ragged

MINSUM = Decoder("minsum", {"max_iter": 8})
WEAK_RELAY = Decoder("relay", {"pre_iter": 2, "num_sets": 12, "set_max_iter": 3})
# On a model of one basis these decode as the plain ones do, but splitting trusts their guess at the cap.
GUESSING_RELAY = Decoder("relay-correlated", WEAK_RELAY.settings)
GUESSING_ESCAPE = Decoder(
    "escape-correlated", {"a_max": 0, "leg_iter": 2, "trust": 1, "doubt": 3, "patience": 12, "max_iter": 40}
)
SUMMED = {"minsum": MINSUM, "relay": WEAK_RELAY, "escape": GUESSING_ESCAPE}
# These differ from one of those in a single setting.
VARIED = {
    "scaled minsum": Decoder("minsum", MINSUM.settings | {"scale": 0.8}),
    "short minsum": Decoder("minsum", {"max_iter": 5}),
    "long minsum": Decoder("minsum", {"max_iter": 30}),
    "wide relay": Decoder("relay", WEAK_RELAY.settings | {"gamma_max": 0.9}),
}

# Each is a short chain of rare faults beside a long chain of common ones. The rates are exact, with matching.
UNEVEN = {"rare_pair": 3.05e-14, "rare_pair_mild": 4.22e-8, "rare_triple": 8.37e-14}


def chain_text(n, p):
    """A repetition code: n faults in a row, of which the first flips the observable."""
    inner = [f"error({p}) D{k} D{k + 1}" for k in range(n - 2)]
    return "\n".join([f"error({p}) D0 L0", *inner, f"error({p}) D{n - 2}"])


def chain(n, p):
    return demts.from_dem(stim.DetectorErrorModel(chain_text(n, p)), p=p)


def majority_fails(n, p):
    return binom.sf(n // 2, n, p)


@cache
def toric(d, p=1e-5):
    """2d² edges of probability p, perfect checks, and both observables."""
    cells = [(x, y) for x in range(d) for y in range(d)]
    lines = [f"error({p}) D{x * d + y} D{(x + 1) % d * d + y}{' L0' * (x == 0)}" for x, y in cells]
    lines += [f"error({p}) D{x * d + y} D{x * d + (y + 1) % d}{' L1' * (y == 0)}" for x, y in cells]
    return demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=p, symmetry=False)


def toric_fails(d, p):
    """For even d and small p, a matching fails on one of each pair of halves of the 2d straight loops."""
    return d * math.comb(d, d // 2) * p ** (d // 2)


def every_error(model, p=None):
    """Each error as a list of faults, and its probability."""
    n, pi = model.num_faults, model.probability * (p or model.p) / model.p
    bits = np.arange(2**n)[:, None] >> np.arange(n) & 1
    return [np.flatnonzero(row).tolist() for row in bits], np.where(bits, pi, 1 - pi).prod(axis=1)


@cache
def small(seed):
    return random_model(seed, faults=13, checks=11, degrees=(2, 3, 3, 4), p=(0.004, 0.012))


@cache
def every_decode(model, name):
    """Each decode's error, its part of that error, whether it failed, and its result.

    A randomised decoder is run many times on the light errors, which carry the rate.
    """
    decoder, errors = (SUMMED | VARIED)[name], every_error(model)[0]
    repeats = {1: 150_000, 2: 4_000, 3: 100}
    copies = np.array([repeats.get(len(error), 4) if decoder.kind.randomised else 1 for error in errors])
    owner = np.repeat(np.arange(len(errors)), copies)
    decoded, failed = decode(model, decoder, Ragged.from_lists(errors).take(owner))
    return owner, 1 / copies[owner], failed, decoded


@cache
def failure_chances(model, name):
    """Of each error."""
    owner, part, failed, _ = every_decode(model, name)
    return np.bincount(owner, part * failed)


def summed_rate(model, name, p):
    return float(every_error(model, p)[1] @ failure_chances(model, name))


def uneven(seed):
    """A random model of 14 faults, whose probabilities span six orders of magnitude.

    It has two or three chains, each with its own observable. The shortest has the rarest faults.
    Two further faults join the chains' detectors at random.
    """
    rng = np.random.default_rng(seed)
    lengths = [[3, 9], [3, 4, 5], [5, 7], [2, 3, 7]][seed % 4]
    exponents = np.linspace(-7, -3, len(lengths))
    lines, first = [], 0
    for observable, (length, exponent) in enumerate(zip(lengths, exponents)):
        for k in range(length):
            checks = [f"D{first + check}" for check in (k - 1, k) if 0 <= check < length - 1]
            lines.append((exponent + rng.uniform(-0.5, 0.5), checks + [f"L{observable}"] * (k == 0)))
        first += length - 1
    taken = [set(targets) for _, targets in lines]
    for exponent in -8, -2:
        while (pair := {f"D{check}" for check in rng.choice(first, 2, replace=False)}) in taken:
            pass
        taken.append(pair)
        lines.append((exponent, sorted(pair)))
    text = "\n".join(f"error({10.0**exponent}) {' '.join(targets)}" for exponent, targets in lines)
    return demts.from_dem(stim.DetectorErrorModel(text), p=0.001, symmetry=False)


def summed_matching_rate(model):
    """By PyMatching itself, on every error."""
    import pymatching

    checks, observables = (matrix.toarray() for matrix in model.matrices())
    errors = np.arange(2**model.num_faults)[:, None] >> np.arange(model.num_faults) & 1
    matching = pymatching.Matching.from_detector_error_model(stim.DetectorErrorModel(dem_text(model)))
    predicted = matching.decode_batch((errors @ checks.T % 2).astype(np.uint8))
    return float(every_error(model)[1] @ (predicted != errors @ observables.T % 2).any(axis=1))


class Flawed(sinter.Decoder):
    """Majority vote on a chain, but wrong whenever all of the further detectors fire."""

    def __init__(self, n, further):
        self.n, self.further = n, further

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        count = self.n - 1 + self.further
        events = np.unpackbits(bit_packed_detection_event_data, axis=1, count=count, bitorder="little")
        along, further = np.split(events, [self.n - 1], axis=1)
        others = np.bitwise_xor.accumulate(along, axis=1).sum(axis=1)  # if the first fault is absent
        return ((others > self.n // 2) ^ further.all(axis=1)).astype(np.uint8)[:, None]


def hidden_flaw(chances=(3e-6,), n=9, p=0.01):
    """The flaw is a few in a thousand of the failures in scaled noise, and nearly all of them at p."""
    flaws = [f"error({chance}) D{n - 1 + k}" for k, chance in enumerate(chances)]
    tail, flaw = majority_fails(n, p), math.prod(chances)
    model = demts.from_dem(stim.DetectorErrorModel("\n".join([chain_text(n, p), *flaws])), p=p)
    return model, Decoder.from_sinter(Flawed(n, len(chances))), tail + flaw - 2 * tail * flaw


class Shy(Flawed):
    """Wrong only if the further detectors are exactly the first two."""

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        events = np.unpackbits(bit_packed_detection_event_data, axis=1, bitorder="little")
        flawed = events[:, self.n - 1 : self.n + 1].all(axis=1) & ~events[:, self.n + 1 :].any(axis=1)
        others = np.bitwise_xor.accumulate(events[:, : self.n - 1], axis=1).sum(axis=1)
        return ((others > self.n // 2) ^ flawed).astype(np.uint8)[:, None]


def shy_flaw(n=9, p=0.01, bystanders=100):
    """Two faults far apart fail unless a bystander occurs, as at the top one always does."""
    chances = [0.03, 0.03] + [p] * bystanders
    flaws = [f"error({chance}) D{n - 1 + k}" for k, chance in enumerate(chances)]
    model = demts.from_dem(
        stim.DetectorErrorModel("\n".join([chain_text(n, p), *flaws])), p=p, symmetry=False
    )
    return model, Decoder.from_sinter(Shy(n, len(chances))), 0.03**2 * (1 - p) ** bystanders
