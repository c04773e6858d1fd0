"""The records of a stream. `docs/stream-format.md` specifies them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import msgpack
import numpy as np
import xxhash

from demts import limits
from demts.errors import DemtsError, require
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.sparse import Array, Ragged
from demts.stream.values import to_plain

OUTCOMES = ("not_converged", "logical")
CATEGORIES = ("catalogue", "larger_lets", "leaves", "non_elementary", "disconnected", "undetectable")
ENDINGS = ("precise", "capped", "no_failure", "rung")  # why splitting stopped at a p; `rung`: not asked for
BLAMES = ("not_converged", "heavier", "ambiguous")  # no answer; a less likely one; one at least as likely
FEW_ANCESTORS = 30  # below this, an error bar is itself in doubt
UNCAPPED = 2**62


@dataclass(frozen=True)
class Search:
    a_max: int = 4
    b_max: int = 5
    expanded: bool = False  # until then, the sets are seeds
    leaves: bool = False

    def __post_init__(self) -> None:
        limits.within("--a-max", self.a_max, limits.SET_SIZE, least=2)
        limits.within("--b-max", self.b_max, limits.ODD_CHECKS)


@dataclass(frozen=True)
class Injection:
    w_max: int = 4
    seed: int = 0
    every_member: bool = False
    budget: int | None = None
    repeats: int = 12

    def __post_init__(self) -> None:
        limits.within("--w-max", self.w_max, limits.WEIGHT, least=1)
        limits.within("--seed", self.seed, 2**63 - 1)
        limits.within("--budget", 1 if self.budget is None else self.budget, 2**62, least=1)
        limits.within("--repeats", self.repeats, limits.DECODES, least=1)


@dataclass(frozen=True)
class Sampling:
    p: tuple[float, ...]
    max_shots: int
    max_errors: int
    seed: int
    guided: bool
    cores: int
    precision: float | None = None  # with --split

    def __post_init__(self) -> None:
        require(
            self.precision is None or 1e-6 <= self.precision < 1,
            f"--precision is a relative error between 1e-6 and 1, such as 0.1, not {self.precision}",
        )
        require(self.p and all(0 < p < 1 for p in self.p), "--p needs values between 0 and 1")
        limits.within("--max-shots", self.max_shots, 2**62, least=1)
        limits.within("--max-errors", self.max_errors, 2**62, least=1)
        limits.within("--seed", self.seed, 2**63 - 1)
        limits.within("--shrink", self.cores, 2**62)

    @property
    def plain(self) -> bool:
        return not self.guided and self.precision is None


@dataclass(frozen=True, eq=False)
class Header:
    """The model, and the settings of every stage that the stream has been through."""

    model: Model
    search: Search | None = None
    decoder: Decoder | None = None
    injection: Injection | None = None
    samplings: tuple[Sampling, ...] = ()
    selection: bool = False  # the sets or failures were imported or filtered, so they may not be all
    identity: str | None = None  # a digest of a user's decoder
    task: str | None = None  # a digest of all that a sweep made the stream from

    @property
    def given(self) -> str | None:
        """A digest of what the decoder is built from, if that is more than the model's faults."""
        model = self.model.believed or self.model
        reads = self.decoder.kind.reads if self.decoder else "faults"
        text = model.telling_text
        is_read = reads == "text" or (reads == "hints" and (model.circuit or "^" in text))
        parts = [text] if is_read and text else []
        if self.model.believed:
            parts += to_plain((model.detectors, model.observables, model.probability))
        return xxhash.xxh3_128_hexdigest(msgpack.packb(parts)) if parts else None


@dataclass(frozen=True, order=True)
class Shard:
    index: int = 0
    count: int = 1

    def __post_init__(self) -> None:
        limits.within("the number of shards", self.count, limits.SHARDS, least=1)
        require(
            0 <= self.index < self.count, f"there is no shard {self}: shards count from 0 to {self.count - 1}"
        )

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"


WHOLE = Shard()


@dataclass(frozen=True, order=True)
class Part:
    """A share of the work that the stream holds. A stream without one holds all of it."""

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
    """Columns of equal length. Each row stands for an orbit of sets of one size."""

    faults: Array  # [row, k], ascending
    orbit_size: Array

    def __len__(self) -> int:
        return len(self.faults)

    @property
    def size(self) -> int:
        return int(self.faults.shape[1])

    def columns(self) -> dict[str, Array]:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self: T, rows: Array | slice) -> T:
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})

    def pieces(self: T, rows: int = 1 << 16) -> Iterator[T]:
        return (self.take(slice(i, i + rows)) for i in range(0, len(self), rows))


def joined(batches: list[T]) -> T:
    columns = [batch.columns() for batch in batches]
    return replace(batches[0], **{name: np.concatenate([c[name] for c in columns]) for name in columns[0]})


@dataclass(frozen=True, eq=False)
class Sets(Batch):
    """Trapping sets, in the narrowest integer types: a catalogue is often held whole."""

    b: Array
    topology: Array | None = None  # indices into `labels`
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class NearMisses(Batch):
    """Supports on which the decoder struggled, but did not fail."""

    iterations: Array


@dataclass(frozen=True, eq=False)
class Failures(Batch):
    """Failing supports. `faults`, `outcome` and `iterations` are those of the first failing decode."""

    outcome: Array  # indices into OUTCOMES
    iterations: Array
    decodes: Array
    rate: Array  # an unbiased estimate of the chance that a member of the orbit fails,
    variance: Array  # and of that estimate's variance
    inclusion: Array  # the chance that the budget chose this orbit
    syndrome_key: Array  # equal for rows that shared their decodes


@dataclass(frozen=True)
class Tested:
    """The supports of one weight."""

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


@dataclass(frozen=True)
class Shots:
    p: float
    run: int  # which of the header's samplings
    shots: int
    errors: int
    seed: int | None = None  # of a run pooled with the header's; likewise in the other samples
    of_circuit: bool = False  # drawn from the circuit itself, as the model is approximate
    discards: int = 0  # of the shots
    observables: tuple[int, ...] = ()  # the errors in which each was wrong, if there are several


@dataclass(frozen=True, eq=False)
class Cores:
    """Sampled failures, each shrunk to a few faults that still fail. Plain shots have no weights."""

    p: float
    run: int
    faults: Ragged
    category: Array  # indices into CATEGORIES
    seed: int | None = None
    share: Array | None = None  # of the run's total
    ancestor: Array | None = None  # equal for rows that are not independent
    explained: Array | None = None  # 1 where the failure held a failing support of the catalogue
    blame: Array | None = None  # indices into BLAMES
    rivals: Ragged | None = (
        None  # given the core alone, the faults that the decoder wrongly chose or wavered over
    )


@dataclass(frozen=True, eq=False)
class Logicals:
    """The lightest undetectable logical errors that splitting met, one of each orbit."""

    p: float
    run: int
    faults: Ragged
    seed: int | None = None


@dataclass(frozen=True)
class Guided:
    """The probability of failing with a listed support present, and plain shots that bound the rest."""

    p: float
    run: int
    listed: int
    shots: int
    errors: int
    mean: float
    stderr: float
    heaviest: float  # the most that one more failing shot could add
    rest_shots: int
    rest_errors: int
    seed: int | None = None
    rest_discards: int = 0


@dataclass(frozen=True)
class Total:
    """The whole failure rate of the kept shots, from splitting."""

    p: float
    run: int
    mean: float
    stderr: float
    heaviest: float  # what one more ancestor could add
    ancestors: float  # their effective number
    explained: float | None  # the share with a failing support of the catalogue present
    explained_stderr: float | None
    top: float  # the highest level, as a p; equal to `p` where sampling was plain
    roots: int  # plain shots on that level
    guided_shots: int
    decodes: int  # of its rounds
    effort: float  # its cost, as planned: the weight of this run among others
    ending: str  # one of ENDINGS
    seed: int | None = None
    blame: tuple[float, ...] = ()  # the share of each of BLAMES, if the decoder shows its corrections
    blame_stderr: tuple[float, ...] = ()
    blame_by_piece: bool = False  # or else by the whole shot, as in version 2
    discard_shots: int | None = None  # plain ones, if any shot could be discarded,
    discards: int = 0  # and those of them that were
    observables: tuple[float, ...] = ()  # the share in which each was wrong, if there are several
    observables_stderr: tuple[float, ...] = ()


Sample = Shots | Cores | Guided | Total | Logicals
Record = Header | Part | Sets | NearMisses | Failures | Tested | Sample
Stream = Iterable[Record]
TYPES: dict[str, Any] = {
    "header": Header,
    "part": Part,
    "sets": Sets,
    "near_misses": NearMisses,
    "failures": Failures,
    "tested": Tested,
    "shots": Shots,
    "cores": Cores,
    "guided": Guided,
    "total": Total,
    "logicals": Logicals,
}
NAMES = {kind: name for name, kind in TYPES.items()}


def split(records: Stream) -> tuple[Header, Iterator[Record]]:
    rest = iter(records)
    header = next(rest, None)
    if not isinstance(header, Header):
        raise DemtsError("the stream does not start with a header: begin the pipeline with dem-build")
    return header, rest


def require_catalogue(header: Header) -> Search:
    if header.search is None:
        raise DemtsError("the stream has no trapping sets: run lets-cycles | lets-expand first")
    require(header.search.expanded, "the stream has only seed cycles: run lets-expand first")
    return header.search
