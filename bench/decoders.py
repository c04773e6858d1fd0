"""Decoder speed on bb144, as ratios within one run. Rivals take turns, and each keeps its best time."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import Any

import ldpc
import numba
import numpy as np
import relay_bp
import scipy.sparse

import demts
from demts import columns
from demts.injection.supports import Supports
from demts.lanes.jobs import Decoded, Jobs
from demts.lanes.simd import lane_count
from demts.model.syndromes import syndromes
from demts.running.engine import open_engine
from demts.sparse import Array, Ragged
from demts.stream.run import gather

TURNS, LANES = 3, lane_count(np.float32)
ENGINES = ExitStack()
MODEL = demts.from_code("bb144")
CHECKS = scipy.sparse.csr_matrix(MODEL.matrices()[0])
RNG = np.random.default_rng(0)


def race(*runners: Callable[[], Any]) -> list[tuple[float, Any]]:
    best: list[tuple[float, Any]] = [(np.inf, None)] * len(runners)
    for _ in range(TURNS):
        for k, runner in enumerate(runners):
            start = time.perf_counter()
            result = runner()
            best[k] = min(best[k][0], time.perf_counter() - start), result
    return best


def jobs_of(supports: Array) -> Jobs:
    return Jobs.of(syndromes(MODEL, Ragged.from_matrix(supports)), np.arange(len(supports)))


def dense(jobs: Jobs) -> Array:
    packed = jobs.syndromes.bits(-(-MODEL.num_detectors // 8))
    return np.unpackbits(packed, axis=1, count=MODEL.num_detectors, bitorder="little")


def ours(decoder: demts.Decoder, jobs: Jobs, threads: int = 1) -> Callable[[], Decoded]:
    engine = ENGINES.enter_context(open_engine(MODEL, decoder, 0, demts.Context(threads)))
    engine.decode(columns.take(jobs, np.arange(1)))
    return lambda: engine.decode(jobs)


def int16(decoder: demts.Decoder) -> demts.Decoder:
    return demts.Decoder(decoder.name, decoder.settings | {"arithmetic": "int16"})


def their_relay(jobs: Jobs, num_sets: int = 300) -> Callable[[], Any]:
    settings = {"gamma0": 0.125, "pre_iter": 80, "set_max_iter": 60, "gamma_dist_interval": (-0.24, 0.66)}
    decoder = relay_bp.RelayDecoderF32(
        CHECKS, error_priors=MODEL.probability, num_sets=num_sets, stop_nconv=1, **settings
    )
    rows = dense(jobs)
    return lambda: decoder.decode_detailed_batch(rows)


def compare_relay(name: str, supports: Array, copies: int, num_sets: int) -> tuple[float, float]:
    """We decode each syndrome `copies` times with fresh randomness, to have a run long enough to time."""
    decoder, many = demts.Decoder("relay", {"num_sets": num_sets}), jobs_of(np.tile(supports, (copies, 1)))
    (one, decoded), (two, _), (short, in_int16), (slow, results) = race(
        ours(decoder, many),
        ours(decoder, many, 2),
        ours(int16(decoder), many),
        their_relay(jobs_of(supports), num_sets),
    )
    iterations = sum(result.iterations + result.success for result in results)
    each, quick, theirs = one / decoded.iterations.sum(), short / in_int16.iterations.sum(), slow / iterations
    print(
        f"relay, {len(supports)} {name} syndromes: {slow * copies / one:.0f}x relay-bp per decode, "
        f"{theirs / each:.0f}x per iteration ({each * 1e6:.1f} against {theirs * 1e6:.0f} µs); "
        f"two threads {one / two:.2f}x\n"
        f"  int16: {one / short:.2f}x float32 and {slow * copies / short:.0f}x relay-bp per decode, "
        f"{each / quick:.2f}x and {theirs / quick:.0f}x per iteration ({quick * 1e6:.1f} µs)\n"
        f"  mean iterations {decoded.iterations.mean():.1f} against {iterations / len(results):.1f}; "
        f"not converged {decoded.status.mean():.1%} against {np.mean([not r.success for r in results]):.1%}"
    )
    return each, theirs


def clock_rate() -> float:
    """Cycles a second, from a chain of multiplications and additions that take 3 and 1 cycles."""

    @numba.njit
    def chain(count: int, x: int) -> int:
        for _ in range(count):
            x = x * x + 1
        return x

    chain(1, np.int64(3))
    return 4e8 / race(lambda: chain(10**8, np.int64(3)))[0][0]


def compare_min_sum(supports: Array) -> None:
    oracle = ldpc.BpDecoder(
        CHECKS,
        error_channel=MODEL.probability.tolist(),
        max_iter=100,
        bp_method="minimum_sum",
        ms_scaling_factor=1.0,
    )
    rows = dense(jobs_of(supports))
    (fast, _), (slow, _) = race(
        ours(demts.Decoder("minsum"), jobs_of(np.tile(supports, (20, 1)))),
        lambda: list(map(oracle.decode, rows)),
    )
    print(f"minsum: {20 * slow / fast:.0f}x ldpc per decode")


def compare_scalar(name: str, supports: Array, few: int) -> None:
    """Against the tests' scalar versions, compiled."""
    decoder, jobs = demts.Decoder(name), jobs_of(supports)
    plain, rows = import_module("scalar").Scalar(MODEL, decoder), dense(jobs)[:few].astype(bool)
    plain.decode(rows[0], 0)
    (fast, decoded), (slow, results) = race(
        ours(decoder, jobs), lambda: [plain.decode(row, k) for k, row in enumerate(rows)]
    )
    each, theirs = fast / decoded.iterations.sum(), slow / sum(result[1] for result in results)
    print(
        f"{name}: {theirs / each:.1f}x its compiled scalar version per iteration "
        f"({each * 1e6:.1f} against {theirs * 1e6:.0f} µs)"
    )


def compare_inject() -> None:
    """The whole stage without symmetry, on bb144's sets (a ≤ 4) around two of its detectors."""
    plain = demts.from_code("bb144", symmetry=False)
    header, *batches = demts.lets_expand(demts.lets_cycles(demts.dem_build(plain)))
    near = np.array([360 <= row[0] < 362 for row in plain.detectors.lists()])
    chosen = [
        sets.take(np.flatnonzero(near[sets.faults].any(axis=1))) for sets in gather([header, *batches]).sets
    ]
    supports = Supports(plain, 4, demts.Context())
    supports.add_all(sets.faults for sets in chosen)
    errors = Ragged.join(map(Ragged.from_matrix, supports.finish()))
    sample = Jobs.of(syndromes(plain, errors.take(RNG.choice(errors.size, 800))), np.arange(800))
    decoder, stream = demts.Decoder("relay", {"num_sets": 2}), [header, *filter(len, chosen)]
    (fast, _), (short, _), (slow, _) = race(
        lambda: list(demts.inject(stream, decoder, repeats=1, context=demts.Context(1))),
        lambda: list(demts.inject(stream, int16(decoder), repeats=1, context=demts.Context(1))),
        their_relay(sample, 2),
    )
    print(
        f"inject, {errors.size:,} supports, no symmetry: "
        f"{slow / 800 / (fast / errors.size):.0f}x relay-bp per support, "
        f"and {slow / 800 / (short / errors.size):.0f}x with int16"
    )


def main() -> None:
    catalogue = list(demts.lets_expand(demts.lets_cycles(demts.dem_build(MODEL))))
    supports = RNG.permutation(
        np.concatenate([sets.faults for sets in gather(catalogue).sets if sets.size == 4])
    )
    supports = supports[syndromes(MODEL, Ragged.from_matrix(supports)).lengths() > 0][:6000]
    # By both arithmetics: a choice by one alone would favour it among the easy, and the other among the hard.
    first_leg = demts.Decoder("relay", {"num_sets": 0})
    unsolved = [ours(decoder, jobs_of(supports))().status != 0 for decoder in (first_leg, int16(first_leg))]
    easy, hard = ~np.any(unsolved, axis=0), np.all(unsolved, axis=0)
    print(f"bb144, weight-4 supports, {LANES} lanes, one core unless stated")
    compare_relay("easy", supports[easy][:500], 20, 300)
    each, _ = compare_relay("hard", supports[hard][:80], 24, 5)
    cycles = each * LANES * clock_rate() / len(MODEL.detectors.items)
    operations = 10 + 9 * MODEL.num_faults / len(MODEL.detectors.items)
    print(
        f"  {cycles:.1f} cycles per edge and vector; "
        f"its {operations:.1f} vector operations need {operations / 2:.1f} on two ports"
    )
    if "--relay-only" in sys.argv:
        return
    compare_min_sum(supports[:200])
    scalar = import_module("scalar")
    for name in "speak", "explains", "flood", "layered":
        setattr(
            scalar, name, numba.njit(getattr(scalar, name), inline="always" if name == "speak" else "never")
        )
    compare_scalar("elms", supports[:600], 15)
    compare_scalar("impulse", supports[:300], 8)
    compare_inject()


if __name__ == "__main__":
    main()
