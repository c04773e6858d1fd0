"""The records of a stream, with those of `sample_records.py`. `docs/stream-format.md` specifies them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import msgpack
import numpy as np
import xxhash

from demts import limits
from demts.errors import DemtsError, require
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.sparse import Array, Ragged
from demts.stream.sample_records import (
    Cases,
    Confidences,
    Cores,
    Guided,
    Iterations,
    Logicals,
    Sample,
    Shots,
    Tail,
    Total,
)
from demts.stream.values import to_plain

# A decode fails in one of two ways: it does not converge, or it predicts the observables wrongly.
OUTCOMES = ("not_converged", "logical")
# A case is a failure from splitting, from plain shots or from `inject`, or the core of one that was not kept.
SOURCES = ("split", "plain", "inject", "core")
# These are the classes of a core, which `docs/method/trapping-sets.md` defines. Streams hold their indices.
CATEGORIES = ("catalogue", "larger_lets", "leaves", "non_elementary", "disconnected", "undetectable")
# These say why splitting stopped at a p: it reached the precision, it reached --max-shots, or it found no
# failure. "rung" marks a rough figure at a p that was not asked for.
ENDINGS = ("precise", "capped", "no_failure", "rung")
# These say what the decoder gave in a failure: no answer, a wrong answer that is less likely than the true
# error, or a wrong answer that is at least as likely.
BLAMES = ("not_converged", "heavier", "ambiguous")
# Below this effective sample size, an error bar is itself in doubt.
LEAST_SAMPLE_SIZE = 30
# This stands for no limit on shots or errors. No run reaches it, and it fits in an int64.
UNCAPPED = 2**62
# The `identity` of a user's decoder starts with the first if it has a `demts_identity`, and else the second.
DECLARED, OBSERVED = "declared:", "observed:"


@dataclass(frozen=True)
class Search:
    """The settings of the search for trapping sets.

    Attributes:
        a_max: The most faults in a set.
        b_max: The most odd checks of a set.
        expanded: Whether `lets-expand` has run. Until then, the stream's sets are seed cycles.
        leaves: Whether the search takes all connected elementary sets, and not only the leafless ones.
    """

    a_max: int = 4
    b_max: int = 5
    expanded: bool = False
    leaves: bool = False

    def __post_init__(self) -> None:
        limits.within("--a-max", self.a_max, limits.SET_SIZE, least=2)
        limits.within("--b-max", self.b_max, limits.ODD_CHECKS)


@dataclass(frozen=True, eq=False)
class Lightest:
    """The lightest logical errors that `lets-logicals` found, with a row for each orbit.

    Attributes:
        complete: Every logical error of at most this weight is listed.
        faults: One member of each orbit, ascending. The lightest come first, and there is at least one.
        orbit_size: The number of errors in each orbit.
    """

    complete: int
    faults: Ragged
    orbit_size: Array

    @property
    def high(self) -> int:
        """The least weight that is listed, which bounds the distance from above."""
        return int(self.faults.lengths().min())

    @property
    def low(self) -> int:
        """The least weight that has not been ruled out."""
        return min(self.high, self.complete + 1)

    @property
    def distance(self) -> str:
        """What is proven of the distance, in words."""
        return f"the distance is {self.low}" + f" to {self.high}" * (self.low < self.high)


@dataclass(frozen=True)
class Injection:
    """The settings of `inject`, which decodes supports: subsets of the faults of a trapping set.

    Attributes:
        w_max: The most faults in a support.
        seed: The seed of all randomness.
        every_member: Whether each member of each orbit is decoded once, in place of random members.
        budget: About how many orbits are sampled, or None to decode them all.
        repeats: How many decodes the likeliest supports get if their first decode fails or runs long.
        halves: The most faults in a half of a logical error, or 0 if no such halves were supports.
    """

    w_max: int = 4
    seed: int = 0
    every_member: bool = False
    budget: int | None = None
    repeats: int = 12
    halves: int = field(default=0, metadata={"stored if true": True})

    def __post_init__(self) -> None:
        limits.within("--w-max", self.w_max, limits.WEIGHT, least=1)
        limits.within("--seed", self.seed, 2**63 - 1)
        limits.within("--budget", 1 if self.budget is None else self.budget, 2**62, least=1)
        limits.within("--repeats", self.repeats, limits.DECODES, least=1)
        limits.within("the weight of a logical error's half", self.halves, limits.WEIGHT)

    @property
    def heaviest(self) -> int:
        """The most faults in a support of any kind."""
        return max(self.w_max, self.halves)


@dataclass(frozen=True)
class Sampling:
    """The settings of one pass of `monte-carlo`.

    Attributes:
        p: The physical error rates to sample at.
        max_shots: The most shots at each p. With splitting, it caps all decodes.
        max_errors: The failures at which plain sampling stops, or that importance sampling aims for.
        seed: The seed of all randomness.
        guided: Whether the pass is importance sampling around the stream's failures (`--guided`).
        cores: How many failures to shrink to cores at each p.
        precision: The relative standard error that splitting aims for, or None without `--split`.
        tail: The iteration counts of `--tail`, in ascending order.
    """

    p: tuple[float, ...]
    max_shots: int
    max_errors: int
    seed: int
    guided: bool
    cores: int
    precision: float | None = None
    # An empty one is not stored, because checkpoints are known by these settings.
    tail: tuple[int, ...] = field(default=(), metadata={"stored if true": True})

    def __post_init__(self) -> None:
        limits.precision(0.1 if self.precision is None else self.precision)
        require(self.p and all(0 < p < 1 for p in self.p), "--p needs values between 0 and 1")
        limits.within("--max-shots", self.max_shots, 2**62, least=1)
        limits.within("--max-errors", self.max_errors, 2**62, least=1)
        limits.within("--seed", self.seed, 2**63 - 1)
        limits.within("--shrink", self.cores, 2**62)
        limits.within("the number of counts in --tail", len(self.tail), limits.TAIL)
        for count in self.tail:
            limits.within("an iteration count of --tail", count, limits.ITERATIONS, least=1)

    @property
    def plain(self) -> bool:
        """Whether the pass is plain Monte Carlo, with neither importance sampling nor splitting."""
        return not self.guided and self.precision is None


@dataclass(frozen=True, eq=False)
class Header:
    """The first record of a stream: the model, and the settings of each stage that it has been through.

    Attributes:
        model: The detector error model.
        search: The settings of the search for trapping sets, or None if there was none.
        decoder: The decoder and its settings, or None if nothing has been decoded.
        injection: The settings of `inject`, or None if it has not run.
        samplings: The settings of each pass of `monte-carlo`, in order.
        selection: Whether the sets or failures were imported or filtered, so that some may be missing.
        identity: A digest of the decoder, if it is a user's own.
        task: A digest of all that the stream was made from, if a sweep made it.
        lightest: What `lets-logicals` found, or None if it has not run.
    """

    model: Model
    search: Search | None = None
    decoder: Decoder | None = None
    injection: Injection | None = None
    samplings: tuple[Sampling, ...] = ()
    selection: bool = False
    identity: str | None = None
    task: str | None = None
    lightest: Lightest | None = field(default=None, metadata={"stored if true": True})

    @property
    def given(self) -> str | None:
        """A digest of what the decoder is built from, or None if that is only the model's faults."""
        model = self.model.believed or self.model
        reads = self.decoder.kind.reads if self.decoder else "faults"
        text = model.telling_text
        is_read = reads == "text" or (reads == "hints" and (model.circuit or "^" in text))
        parts = [text] if is_read and text else []
        if self.model.believed:
            parts += to_plain((model.detectors, model.observables, model.probability))
        return xxhash.xxh3_128_hexdigest(msgpack.packb(parts)) if parts else None

    def chosen_decoder(self, decoder: Decoder | str | None) -> Decoder:
        """Give the decoder that a caller means. None, or the name of the stream's own, means the stream's.

        So do the settings that made the stream in an earlier release.
        """
        own = self.decoder
        if decoder is None:
            # A stream never chooses what is imported.
            require(
                own is None or not own.is_users,
                f"the stream's decoder is {own}: name it with --decoder to let it be imported",
            )
            return own or Decoder()
        if isinstance(decoder, str):
            return own if own and own.name == decoder else Decoder(decoder)
        return own if own and not own.is_users and own == decoder.as_first_released else decoder


@dataclass(frozen=True, order=True)
class Shard:
    """One of several shares of a stage's work, as in `--shard I/N`.

    Attributes:
        index: Which share this is, counted from 0.
        count: The number of shares.
    """

    index: int = 0
    count: int = 1

    def __post_init__(self) -> None:
        limits.within("the number of shards", self.count, limits.SHARDS, least=1)
        require(
            0 <= self.index < self.count, f"there is no shard {self}: shards count from 0 to {self.count - 1}"
        )

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"


# Work that is not divided is shard 0 of 1.
WHOLE = Shard()


@dataclass(frozen=True, order=True)
class Part:
    """The shards of `lets-expand` and `inject` that a stream holds. With no `Part`, it holds all the work."""

    expand: Shard = WHOLE
    inject: Shard = WHOLE

    def __str__(self) -> str:
        named = [
            f"{stage} shard {s}"
            for stage, s in (("lets-expand", self.expand), ("inject", self.inject))
            if s != WHOLE
        ]
        return ", ".join(named) or "the whole stream"


T = TypeVar("T", bound="Batch")


@dataclass(frozen=True, eq=False)
class Batch:
    """Columns of equal length. Each row stands for an orbit of sets of faults, and all sets have one size.

    Attributes:
        faults: One member of each orbit, with shape [row, size]. Each row is ascending.
        orbit_size: The number of sets in each orbit.
    """

    faults: Array
    orbit_size: Array

    def __len__(self) -> int:
        return len(self.faults)

    @property
    def size(self) -> int:
        """The number of faults in each set. The number of rows is `len(batch)`."""
        return int(self.faults.shape[1])

    def columns(self) -> dict[str, Array]:
        """Give the fields that are arrays, by name."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self: T, rows: Array | slice) -> T:
        """Give a batch of the rows that these numbers, this mask or this slice picks."""
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})

    def pieces(self: T, rows: int = 1 << 16) -> Iterator[T]:
        """Yield the batch in order, in pieces of at most `rows` rows."""
        return (self.take(slice(i, i + rows)) for i in range(0, len(self), rows))


def joined(batches: list[T]) -> T:
    """Concatenate batches of one type and set size. Fields that are not arrays come from the first batch."""
    columns = [batch.columns() for batch in batches]
    return replace(batches[0], **{name: np.concatenate([c[name] for c in columns]) for name in columns[0]})


@dataclass(frozen=True, eq=False)
class Sets(Batch):
    """Trapping sets of one size, with a row for each orbit under the model's symmetry.

    The arrays have the narrowest integer types, because a catalogue is often held whole in memory.

    Attributes:
        faults: One member of each orbit, with shape [row, a]. Each row is ascending.
        orbit_size: The number of sets in each orbit.
        b: The number of odd checks of each set.
        topology: For each set, an index into `labels`. It is None until `lets_canon` has run.
        labels: The names of the topologies.
    """

    b: Array
    topology: Array | None = None
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class NearMisses(Batch):
    """Supports on which the decoder ran long but never failed, with the mean iterations of those decodes."""

    iterations: Array


@dataclass(frozen=True, eq=False)
class Failures(Batch):
    """Supports of one weight on which the decoder failed, with a row for each orbit.

    Attributes:
        faults: The member of each orbit that the first failing decode was given, with shape [row, weight].
        orbit_size: The number of supports in each orbit.
        outcome: How that decode failed, as an index into `OUTCOMES`: 0 if it did not converge, and 1 for a
            logical error.
        iterations: The iterations that it took.
        decodes: How many decodes the orbit was given.
        rate: An unbiased estimate of the probability that a member of the orbit fails.
        variance: An estimate of the variance of `rate`. It is unbiased, but errs high after a single decode.
        inclusion: The probability that the budget's sample included this orbit.
        syndrome_key: A key that is equal for rows that shared their decodes.
        key: The key of the first failing decode. Streams before version 4 lack it.
    """

    outcome: Array
    iterations: Array
    decodes: Array
    rate: Array
    variance: Array
    inclusion: Array
    syndrome_key: Array
    key: Array | None = None


@dataclass(frozen=True)
class Tested:
    """The counts of the supports of one weight that `inject` tested.

    Attributes:
        weight: The number of faults in each support.
        supports: The number of supports.
        orbits: The number of orbits that they form.
        decoded_orbits: How many of those were decoded. With a budget, that may not be all.
    """

    weight: int
    supports: int
    orbits: int
    decoded_orbits: int

    def __add__(self, other: Tested) -> Tested:
        return Tested(
            weight=self.weight,
            supports=self.supports + other.supports,
            orbits=self.orbits + other.orbits,
            decoded_orbits=self.decoded_orbits + other.decoded_orbits,
        )


Record = Header | Part | Sets | NearMisses | Failures | Tested | Sample
Stream = Iterable[Record]
# This maps the `type` that a record has in a stream to its class, and `NAMES` maps it back.
TYPES: dict[str, Any] = {
    "header": Header,
    "part": Part,
    "sets": Sets,
    "near_misses": NearMisses,
    "failures": Failures,
    "tested": Tested,
    "shots": Shots,
    "cases": Cases,
    "cores": Cores,
    "guided": Guided,
    "total": Total,
    "logicals": Logicals,
    "iterations": Iterations,
    "confidences": Confidences,
    "tail": Tail,
}
NAMES = {kind: name for name, kind in TYPES.items()}


def split(records: Stream) -> tuple[Header, Iterator[Record]]:
    """Give a stream's header, and an iterator over its other records. Refuse a stream without a header."""
    rest = iter(records)
    header = next(rest, None)
    if not isinstance(header, Header):
        raise DemtsError("the stream does not start with a header: begin the pipeline with dem-build")
    return header, rest


def require_catalogue(header: Header) -> Search:
    """Give the settings of the search. Refuse a stream that has not been through `lets-expand`."""
    if header.search is None:
        raise DemtsError("the stream has no trapping sets: run lets-cycles | lets-expand first")
    require(header.search.expanded, "the stream has only seed cycles: run lets-expand first")
    return header.search
