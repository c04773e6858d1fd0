"""The records that `monte-carlo` adds to a stream. The constants that they name are in `records.py`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demts.estimate import Estimate
from demts.sparse import Array, Ragged


@dataclass(frozen=True)
class Shots:
    """The counts from plain Monte Carlo at one p.

    Attributes:
        p: The physical error rate.
        run: The pass of `monte-carlo`, as an index into the header's `samplings`.
        shots: The number of shots, with the discarded ones.
        errors: The number of shots that failed.
        seed: The seed of a run that was pooled with the header's, or None for the header's own.
        of_circuit: Whether the shots were drawn from the circuit itself, because the model is approximate.
        discards: The number of shots that were discarded.
        observables: For each observable, the failures in which it was wrong. It is empty unless there are
            several.
        blame: The share of the failures for each of `BLAMES`, as in `Total`.
        blame_stderr: The standard errors of those shares.
    """

    p: float
    run: int
    shots: int
    errors: int
    seed: int | None = None
    of_circuit: bool = False
    discards: int = 0
    observables: tuple[int, ...] = ()
    blame: tuple[float, ...] = ()
    blame_stderr: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Cases:
    """A weighted sample of whole failures, each of which can be decoded again.

    Attributes:
        source: Where they come from. It is one of `SOURCES`.
        p: The physical error rate.
        run: The pass of `monte-carlo`, as in `Shots`. It is None for cases from `inject`.
        faults: The error of each case.
        share: Each case's share of the rate.
        ancestor: The lineage of each case, as in `Cores`.
        key: The key of its failing decode. This and the next two are None where they were not kept.
        outcome: How that decode failed, as an index into `OUTCOMES`.
        iterations: The iterations that it took.
        seed: The seed of a pooled run, as in `Shots`.
        pooled: Whether the shares are of all the stream's passes together, and not of this one's rate.
        confidence: The confidence of each failing decode, rounded down, if the decoder gave one.
    """

    source: str
    p: float
    run: int | None
    faults: Ragged
    share: Array
    ancestor: Array
    key: Array | None = None
    outcome: Array | None = None
    iterations: Array | None = None
    seed: int | None = None
    pooled: bool = False
    confidence: Array | None = None

    def take(self, rows: Array) -> Cases:
        """Give the cases in these rows."""
        arrays: dict[str, Any] = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, faults=self.faults.take(rows), **arrays)


@dataclass(frozen=True, eq=False)
class Cores:
    """Sampled failures, each shrunk to a *core*: a few of its faults that still fail.

    Cores from plain shots have no weights, so their `share` and `ancestor` are None.

    Attributes:
        p: The physical error rate.
        run: The pass of `monte-carlo`, as in `Shots`.
        faults: The faults of each core.
        category: The class of each core, as an index into `CATEGORIES`.
        seed: The seed of a pooled run, as in `Shots`.
        share: Each core's share of the run's whole failure rate.
        ancestor: The lineage of each core. It is equal for rows that are not independent.
        explained: 1 where the failure held a failing support of the catalogue, and otherwise 0.
        blame: What the decoder gave in each failure, as an index into `BLAMES`.
        rivals: The faults that the decoder wrongly chose, or wavered over, when given each core alone.
        key: The key of a failing decode of each core. Streams before version 4 lack this and the next two.
        whole: The failure that each core was shrunk from.
        whole_key: The key of that failure's decode.
        window: The window in which that failure was lost, if the decoder has windows.
    """

    p: float
    run: int
    faults: Ragged
    category: Array
    seed: int | None = None
    share: Array | None = None
    ancestor: Array | None = None
    explained: Array | None = None
    blame: Array | None = None
    rivals: Ragged | None = None
    key: Array | None = None
    whole: Ragged | None = None
    whole_key: Array | None = None
    window: Array | None = None


@dataclass(frozen=True, eq=False)
class Logicals:
    """The lightest undetectable logical errors that a pass met, with one row of `faults` for each orbit.

    `p`, `run` and `seed` are as in `Shots`.
    """

    p: float
    run: int
    faults: Ragged
    seed: int | None = None


class Weighted:
    """A record whose fields `mean`, `stderr` and `heaviest` are those of an estimate."""

    @property
    def estimate(self: Any) -> Estimate:
        """Those three fields."""
        return Estimate(self.mean, self.stderr, self.heaviest)

    def with_estimate(self: Any, estimate: Estimate) -> Any:
        """Give a copy with that estimate's figures."""
        return replace(self, mean=estimate.mean, stderr=estimate.stderr, heaviest=estimate.heaviest)


@dataclass(frozen=True)
class Guided(Weighted):
    """The result of importance sampling around a list of supports (`--guided`), at one p.

    It estimates the probability of failing with a listed support present. Plain shots bound the rest.

    Attributes:
        p: The physical error rate.
        run: The pass of `monte-carlo`, as in `Shots`.
        listed: The number of orbits of supports in the list.
        shots: The number of shots of importance sampling.
        errors: How many of those failed.
        mean: The estimated probability.
        stderr: Its standard error.
        heaviest: The most that one more failing shot could add to `mean`.
        rest_shots: The number of plain shots.
        rest_errors: How many of those failed with no listed support present.
        seed: The seed of a pooled run, as in `Shots`.
        rest_discards: How many of the plain shots were discarded.
    """

    p: float
    run: int
    listed: int
    shots: int
    errors: int
    mean: float
    stderr: float
    heaviest: float
    rest_shots: int
    rest_errors: int
    seed: int | None = None
    rest_discards: int = 0


@dataclass(frozen=True)
class Total(Weighted):
    """The whole failure rate per kept shot at one p, from splitting. `docs/method/splitting.md` derives it.

    Attributes:
        p: The physical error rate.
        run: The pass of `monte-carlo`, as in `Shots`.
        mean: The estimated rate.
        stderr: Its standard error.
        heaviest: The most that one more lineage could add to `mean`.
        ancestors: The effective sample size, which is the effective number of independent lineages.
        explained: The share of the rate with a failing support of the catalogue present, or None if unknown.
        explained_stderr: The standard error of that share.
        top: The highest level, as the p with as many faults in a shot. It equals `p` if sampling was plain.
        roots: The number of initial samples, which are plain shots on the highest level.
        guided_shots: The number of shots of importance sampling.
        decodes: The number of decodes in the estimator's rounds.
        effort: The planned cost of the run, which is its weight when it is pooled with others.
        ending: Why the run stopped. It is one of `ENDINGS`.
        seed: The seed of a pooled run, as in `Shots`.
        blame: The share of the rate for each of `BLAMES`. It is empty if the decoder gives no corrections.
        blame_stderr: The standard errors of those shares.
        blame_by_piece: Whether the blame compares likelihoods in each connected piece of the true error ⊕ the
            correction. If not, it compares whole shots, as in streams of version 2.
        discard_shots: The plain shots that measured the discard rate, or None if no shot could be discarded.
        discards: How many of those were discarded.
        observables: For each observable, the share of the rate in which it was wrong. It is empty unless
            there are several.
        observables_stderr: The standard errors of those shares.
        plain_shots: The kept plain shots at this p that checked the rate. Streams before version 5 have none.
        plain_errors: How many of those failed.
        agreed: The lowest level on which plain shots bore the descents out, as `top` is given, or None.
    """

    p: float
    run: int
    mean: float
    stderr: float
    heaviest: float
    ancestors: float
    explained: float | None
    explained_stderr: float | None
    top: float
    roots: int
    guided_shots: int
    decodes: int
    effort: float
    ending: str
    seed: int | None = None
    blame: tuple[float, ...] = ()
    blame_stderr: tuple[float, ...] = ()
    blame_by_piece: bool = False
    discard_shots: int | None = None
    discards: int = 0
    observables: tuple[float, ...] = ()
    observables_stderr: tuple[float, ...] = ()
    plain_shots: int = 0
    plain_errors: int = 0
    agreed: float | None = None


@dataclass(frozen=True)
class Iterations:
    """A histogram of the iterations that ordinary shots took at one p. Discarded shots are left out.

    Attributes:
        p: The physical error rate.
        run: The pass of `monte-carlo`, as in `Shots`.
        iterations: Each number of iterations that some shot took, in ascending order.
        shots: How many shots took each of those.
        errors: How many of those shots failed.
        seed: The seed of a pooled run, as in `Shots`.
        further: The sum of their other iterations: of all windows but the slowest, and for the confidence.
        further_squares: What those add to the sum of the squares of the shots' iterations.
    """

    p: float
    run: int
    iterations: tuple[int, ...]
    shots: tuple[int, ...]
    errors: tuple[int, ...]
    seed: int | None = None
    further: float = 0.0
    further_squares: float = 0.0


@dataclass(frozen=True)
class Confidences:
    """A histogram of the confidences of ordinary shots at one p. Discarded shots are left out.

    Attributes:
        p: The physical error rate.
        run: The pass of `monte-carlo`, as in `Shots`.
        shots: The number of shots, with those of infinite confidence.
        confidence: Each other confidence that some shot had, rounded down, in ascending order.
        counts: How many shots had each of those.
        seed: The seed of a pooled run, as in `Shots`.
    """

    p: float
    run: int
    shots: int
    confidence: tuple[float, ...]
    counts: tuple[int, ...]
    seed: int | None = None


@dataclass(frozen=True)
class Tail:
    """What `--split --tail` measured for one iteration count at one p. Chances are per kept shot.

    Attributes:
        p: The physical error rate.
        run: The pass of `monte-carlo`, as in `Shots`.
        iterations: The count, T.
        exceeds: The chance that a decode takes more than T iterations.
        fails_within: The chance that a decode fails, and takes at most T iterations.
        either: The chance of either of those.
        effort: The `effort` of the pass's total, which is its weight when it is pooled with others.
        seed: The seed of a pooled run, as in `Shots`.
    """

    p: float
    run: int
    iterations: int
    exceeds: Estimate
    fails_within: Estimate
    either: Estimate
    effort: float
    seed: int | None = None


Sample = Shots | Cases | Cores | Guided | Total | Logicals | Iterations | Confidences | Tail
