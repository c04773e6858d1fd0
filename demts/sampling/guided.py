"""Guided sampling. `docs/method.md` derives the estimator and the choice of scores."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from demts.context import Context
from demts.errors import require
from demts.lanes.jobs import Decoded
from demts.running.engine import Engine
from demts.sampling.discards import Kept
from demts.sampling.guide import Strata, SupportList
from demts.sampling.intervals import least_stderr
from demts.sampling.noise import Noise, decode_errors, largest_batch
from demts.sampling.plain import count_failures
from demts.sparse import Array, Ragged
from demts.stream.records import Guided, Sampling

PILOT_FAILURES = 8  # new failures that settle a stratum's score
_PILOT_ITERATIONS = 30  # a stratum's allowance of iterations, per shot that it is allowed
_UNLISTED_SHOTS = 20_000


class Guide(Protocol):
    """Strata to plant from, as a `SupportList` has them."""

    @property
    def masses(self) -> Array: ...

    def plant(self, scores: Array, background: Ragged, keys: Array) -> Ragged: ...

    def present(self, errors: Ragged) -> Array: ...


class Scouted(NamedTuple):
    """What the pilot saw in each stratum."""

    shots: Array
    failures: Array
    novel: Array  # failures that no earlier stratum explains
    iterations: Array


def pilot(
    decode: Callable[[Ragged, Array], tuple[Array, Decoded]],
    guide: Guide,
    noise: Noise,
    allowance: int,
    batch: int,
    scored: Callable[[int], None] = lambda done: None,
    rank: Array | float = 0,
) -> Scouted:
    """A failure is novel for the stratum of lowest rank that it holds, and the earliest among equals."""
    masses = guide.masses
    count = len(masses)
    shots, failures, novel, work = tallies = Scouted(*np.zeros((4, count)))
    while True:
        left = np.minimum(
            allowance - shots, (_PILOT_ITERATIONS * allowance - work) * (shots + 1) / (work + 1)
        )
        more = np.minimum(np.maximum(12, 3 * shots), left).clip(0, batch // count)
        wanted = np.where(shots == 0, 12, more).astype(int) * ((novel < PILOT_FAILURES) & (masses > 0))
        wanted[(wanted < shots / 4) & (left <= wanted + 1)] = 0  # not worth another round
        scored(int((wanted == 0).sum()))
        if not wanted.any():
            return tallies
        draws = [(np.arange(count) == k, *noise.draw(wanted[k])) for k in np.flatnonzero(wanted)]
        errors = Ragged.join(guide.plant(*draw) for draw in draws)
        failed, decoded = decode(errors, np.concatenate([keys for _, _, keys in draws]))
        source = np.repeat(np.arange(count), wanted)
        held = guide.present(errors.take(np.flatnonzero(failed))) > 0
        earliest = np.where(held, rank, np.inf).argmin(axis=1)
        shots += wanted
        failures += np.bincount(source[failed], minlength=count)
        novel += np.bincount(earliest[earliest == source[failed]], minlength=count)
        work += np.bincount(source, np.maximum(1, decoded.iterations), count)


def choose_scores(tallies: Scouted, seen_to_fail: int) -> Array:
    """√(rate of new failures / cost of a shot), which minimises variance for the work.

    A stratum where the pilot saw nothing new leaves the list, as it could only be sampled too thinly
    to trust. Supports that have been seen to fail always stay.
    """
    shots, _, novel, work = tallies
    stays = (shots > 0) & ((novel > 0) | (np.arange(len(shots)) < seen_to_fail) | (not novel.any()))
    return np.sqrt(np.maximum(novel, 0.5) / np.maximum(work, 1)) * stays


def measure(
    engine: Engine, guide: SupportList, scores: Array, noise: Noise, shots: int, context: Context, unit: str
) -> tuple[int, float, float]:
    """Failures seen, and the mean of fail(E) / Σ h(S ⊆ E) times Σ h(S) Π π, with its standard error."""
    values, batch = [], largest_batch(engine, noise.probability.sum())
    for done in range(0, shots, batch):
        background, keys = noise.draw(min(shots - done, batch))
        errors = guide.plant(scores, background, keys)
        failed, _ = decode_errors(engine, errors, keys, context.ticker(unit, done, len(keys), shots))
        values += (1 / (guide.present(errors.take(np.flatnonzero(failed))) @ scores)).tolist()
    total, mean = float(scores[guide.stratum] @ guide.mass), math.fsum(values) / shots
    squares = math.fsum((value - mean) ** 2 for value in values) + (shots - len(values)) * mean**2
    variance = squares / max(1, shots - 1)
    return len(values), total * mean, total * max(math.sqrt(variance / shots), least_stderr(mean, shots))


def sample_guided(
    engine: Engine,
    strata: Strata,
    noise: Noise,
    options: Sampling,
    p: float,
    run: int,
    context: Context,
) -> Guided:
    guide = SupportList.of(engine.model, strata.rows, noise.probability)
    masses = guide.masses
    require(masses.any(), f"at p = {p:g} the listed supports are too unlikely to represent")
    tallies = pilot(
        partial(decode_errors, engine),
        guide,
        noise,
        options.max_shots // max(50, 2 * len(masses)),
        largest_batch(engine, noise.probability.sum()),
        lambda done: context.progress("strata scored", done, len(masses)),
    )
    scores = choose_scores(tallies, strata.seen_to_fail)
    # The pilot's shots are spent. Fixing the number of shots now keeps the mean exactly unbiased.
    total = float(scores @ masses)
    rate = float(scores * masses @ (np.maximum(tallies.failures, 0.5) / np.maximum(tallies.shots, 1))) / total
    shots = min(options.max_shots, math.ceil(options.max_errors / rate))
    errors, mean, stderr = measure(engine, guide, scores, noise, shots, context, f"guided shots at p = {p:g}")
    kept = scores > 0
    heaviest = float(np.minimum(total / (scores[kept] * shots), masses[kept]).max())
    plain = min(options.max_shots, max(shots, _UNLISTED_SHOTS))
    plain, discards, failing = count_failures(
        engine, noise, plain, options.max_errors, context, f"plain shots at p = {p:g}"
    )
    unlisted = int((guide.present(failing.faults) @ scores == 0).sum())
    mean, stderr, heaviest = Kept(plain, discards).divided(mean, stderr, heaviest)
    return Guided(
        p=p,
        run=run,
        listed=int(kept[guide.stratum].sum()),
        shots=shots,
        errors=errors,
        mean=mean,
        stderr=stderr,
        heaviest=heaviest,
        rest_shots=plain,
        rest_errors=unlisted,
        rest_discards=discards,
    )
