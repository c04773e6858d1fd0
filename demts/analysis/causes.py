"""Sharing out the sampled failure rate: among the failures' cores, and as an error budget.

A core is a sampled failure from which faults were dropped for as long as it still failed. `docs/causes.md`
explains the tables.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from demts.decoders.windows import windows_of
from demts.errors import DemtsError, require
from demts.model.model import Model
from demts.model.origins import fault_origins
from demts.model.sites import fault_sites
from demts.rows import Row
from demts.sampling.causes.shares import one_hot, shares
from demts.sampling.totals import counted_totals
from demts.search.pieces import label, odd_checks
from demts.search.shapes import LEAVES, shapes
from demts.sparse import Array, Ragged
from demts.stream.records import BLAMES, CATEGORIES
from demts.stream.run import Run
from demts.stream.sample_records import Cases, Cores

# These are the values of `lets-table --by` that this module serves.
CAUSE_TABLES = ("core", "shape", "window", "origin", "round", "step", "gate")
# Without a circuit, an error budget has one row of this name, and `NO_CIRCUIT` tells the user why.
UNKNOWN = "unknown"
NO_CIRCUIT = (
    "the model came without a circuit, so the origins, rounds and gates of its faults cannot be known: "
    "give dem-build the .stim file"
)
# These name the columns that `Causes._slopes` computes, in order.
_SLOPE_FIELDS = ("slope", "slope_stderr", "slope_share", "slope_share_stderr")
# This names each number that `shapes` gives, with 0 for an empty core.
_SHAPES = dict(enumerate(("no fault", "lets", *CATEGORIES[2:])))


def _numbered(keys: Sequence[Hashable]) -> tuple[list[Any], Array]:
    """Give the distinct keys in order of first appearance, and each key's index among them."""
    numbers = {key: k for k, key in enumerate(dict.fromkeys(keys))}
    return list(numbers), np.array([numbers[key] for key in keys], int)


def nearest(run: Run, values: Iterable[float]) -> float:
    """Give the p among these that is nearest to the model's, on a logarithmic scale."""
    return min(sorted(values), key=lambda value: abs(math.log(value / run.header.model.p)))


def split_parts(run: Run, p: float) -> dict[tuple[int | None, int | None], float]:
    """Give what each run of splitting adds to the pooled rate at p, by its pass and its seed."""
    return {(total.run, total.seed): share * total.mean for total, share in counted_totals(run, p)}


def weighted_cores(run: Run, p: float) -> list[tuple[Cores, Array]]:
    """Give the batches of cores at p, each with a weight for every core.

    Splitting's cores are preferred, and each run's are weighted by its part of the pooled total. Otherwise
    the cores of plain shots are used.
    """
    parts = split_parts(run, p)
    batches = [cores for cores in run.cores if cores.p == p and cores.faults.size]
    split = [
        (c, c.share * part) for c in batches if c.share is not None and (part := parts.get((c.run, c.seed)))
    ]
    # A run that was too short for its blame must not take away the blame of the others.
    split = [(c, weights) for c, weights in split if c.blame is not None] or split
    return split or [(c, np.ones(c.faults.size) if c.share is None else c.share) for c in batches]


@dataclass(frozen=True, eq=False)
class Causes:
    """The cores of a run at one p, as weighted samples of its failures. The arrays have a row per core."""

    run: Run
    p: float
    faults: Ragged
    weight: Array  # This is the core's share of the rate. The shares add up to 1.
    lineage: Array  # Cores of one lineage have the same number, and are not independent.
    category: Array  # These are indices into `CATEGORIES`.
    explained: Array | None  # This is 1 where the failure held a failing support of the catalogue.
    blame: Array | None  # These are indices into `BLAMES`.
    # Given the core alone, the decoder wrongly chose these faults or wavered over them.
    rivals: Ragged | None
    window: Array | None  # Its failure was lost in this window.
    batches: tuple[Cores, ...]  # These are the records that the rows come from, in order.

    @staticmethod
    def of(run: Run, p: float | None = None) -> Causes:
        """Gather a run's cores at p.

        By default p is the nearest to the model's at which splitting left cores, or else at which any pass
        did.
        """
        sampled = {cores.p for cores in run.cores if cores.faults.size}
        require(
            sampled,
            "the stream has no cores of sampled failures: run monte-carlo --split, with --shrink above 0",
        )
        if p is None:
            split = sampled & {cores.p for cores in run.cores if cores.share is not None}
            p = nearest(run, split or sampled)
        require(
            p in sampled, f"the stream has cores at p = {', '.join(f'{v:g}' for v in sorted(sampled))} only"
        )
        batches, weights = zip(*weighted_cores(run, p))

        def column(name: str, join: Any = np.concatenate) -> Any:
            """Join one column of all the batches, or give None if any batch lacks it."""
            values = [getattr(cores, name) for cores in batches]
            return None if any(value is None for value in values) else join(values)

        lineages = (
            np.arange(c.faults.size) if c.ancestor is None else c.ancestor.astype(int) for c in batches
        )
        return Causes(
            run=run,
            p=p,
            faults=column("faults", Ragged.join),
            weight=np.concatenate(weights) / sum(map(np.sum, weights)),
            lineage=np.concatenate([k << 32 | lineage for k, lineage in enumerate(lineages)]),
            category=column("category"),
            explained=column("explained"),
            blame=column("blame"),
            rivals=column("rivals", Ragged.join),
            window=column("window"),
            batches=batches,
        )

    @property
    def model(self) -> Model:
        """The run's model."""
        return self.run.header.model

    def worst(self) -> Cases:
        """Give the core that stands for the first row of the table by core, as a case."""
        core = self.rows("core")[0]["faults"]
        cores = next(batch for batch in self.batches if core in batch.faults.lists())
        row = np.array([cores.faults.lists().index(core)])
        key = None if cores.key is None else cores.key[row]
        return Cases("core", self.p, cores.run, cores.faults.take(row), np.ones(1), row, key, seed=cores.seed)

    def rows(self, by: str) -> list[Row]:
        """Give the rows of the table that `by` names, which is one of `CAUSE_TABLES`.

        Rounds and windows are in their own order, and other rows by falling share of the rate.
        """
        if by in ("core", "shape"):
            rows = self._by_core() if by == "core" else self._by_shape()
        elif by == "window":
            rows = self._by_window()
        elif self.model.circuit is None:
            rows = [{by: UNKNOWN, "total_share": 1.0, "total_share_stderr": 0.0}]
        else:
            rows = self._by_origin(by) if by in ("origin", "round") else self._by_site(by)
        if by in ("round", "window"):
            rows.sort(key=lambda row: row[by] if isinstance(row[by], int) else math.inf)
        else:
            rows.sort(key=lambda row: -row["total_share"])
        shared = {
            "p": self.p,
            "decoder": str(self.run.header.decoder),
            "selection": self.run.header.selection,
            "approximate": self.model.approximate,
        }
        return [row | shared for row in rows]

    def _shared_out(self, rows: list[Row], parts: Any) -> list[Row]:
        """Add each row's share of the rate, and drop the rows that have none.

        `parts[core, row]` is the fraction of a core that goes to a row.
        """
        share, stderr = shares(self.weight, self.lineage, parts)
        return [
            row | {"total_share": s, "total_share_stderr": e}
            for row, s, e in zip(rows, share.tolist(), stderr.tolist())
            if s
        ]

    @cached_property
    def _shapes(self) -> list[str]:
        kinds = zip(shapes(self.model, self.faults).tolist(), self.faults.lengths().tolist())
        return [
            "single" if (size, kind) == (1, LEAVES) else _SHAPES[kind if size else 0] for kind, size in kinds
        ]

    def _mixture(self, members: Array) -> Row:
        """Give the fields that say what a group of cores is made of, as shares of that group."""

        def share(having: Array | None) -> float | None:
            """Give the weighted share of the group's cores for which `having` is true, if that is known."""
            return (
                None if having is None else float(np.average(having[members], weights=self.weight[members]))
            )

        row: Row = {"cores": len(members), "explained": share(self.explained)}
        row["in_catalogue"] = share(
            self.category == CATEGORIES.index("catalogue") if self.run.header.search else None
        )
        return row | {
            f"blame_{b}": share(None if self.blame is None else self.blame == k) for k, b in enumerate(BLAMES)
        }

    def _by_shape(self) -> list[Row]:
        keys, group = _numbered(list(zip(self.faults.lengths().tolist(), self._shapes)))
        rows = [
            {"weight": weight, "shape": shape, **self._mixture(np.flatnonzero(group == k))}
            for k, (weight, shape) in enumerate(keys)
        ]
        return self._shared_out(rows, one_hot(group, len(keys)))

    def _by_window(self) -> list[Row]:
        decoder = self.run.header.decoder
        if not (decoder and (windows := windows_of(self.model, decoder))):
            raise DemtsError("the stream's decoder has no windows: give monte-carlo --set window=W")
        if self.window is None:
            raise DemtsError(
                f"{decoder.name} does not repeat its failures: let it draw from the `seed` of decode"
            )
        (numbers, group), rows = _numbered(self.window.tolist()), list[Row]()
        for k, number in enumerate(numbers):
            committed = windows.rounds_of(number)[1]
            row: Row = {"window": number, "first_round": committed.start, "last_round": committed.stop - 1}
            rows.append(row | self._mixture(np.flatnonzero(group == k)))
        return self._shared_out(rows, one_hot(group, len(numbers)))

    def _by_core(self) -> list[Row]:
        model, cores, rows = self.model, self.faults.lists(), []
        labels, group = _numbered([label(model, core) for core in cores])
        for k, topology in enumerate(labels):
            members = np.flatnonzero(group == k)
            example = int(members[self.weight[members].argmax()])
            core, rivals = cores[example], None if self.rivals is None else self.rivals.row(example).tolist()
            row: Row = {"weight": len(core), "b": odd_checks(model, core), "topology": topology}
            row |= {
                "shape": self._shapes[example],
                "pieces": len(model.pieces(core)),
                **self._mixture(members),
            }
            row |= {"faults": core, "rivals": rivals, "joined_a": None, "joined_b": None}
            if rivals:
                row |= {"joined_a": len(core + rivals), "joined_b": odd_checks(model, core + rivals)}
            rows.append(row)
        return self._shared_out(rows, one_hot(group, len(labels)))

    def _slopes(self, counts: Any) -> list[Row]:
        """Give the slopes of each kind of fault, where `counts[core, kind]` counts a core's faults by kind.

        A core's chance is the product of its faults' probabilities, so the mean number of faults of a kind is
        that kind's d ln(rate) / d ln(p). These add up to the slope of the whole rate.
        """
        sizes = self.faults.lengths()
        if not sizes.any():
            return [dict.fromkeys(_SLOPE_FIELDS, 0.0)] * counts.shape[1]
        most = sizes.max()
        slope, stderr = (most * part for part in shares(self.weight, self.lineage, counts / most))
        parts = shares(self.weight * sizes, self.lineage, counts.multiply(1 / sizes.clip(min=1)[:, None]))
        return [dict(zip(_SLOPE_FIELDS, values)) for values in np.transpose([slope, stderr, *parts]).tolist()]

    def _budget(self, rows: list[Row], by_fault: Any, name: str) -> list[Row]:
        """Add the shares and slopes of an error budget, where `by_fault[fault, row]` assigns faults to rows.

        A core's share goes in equal parts to its faults. Empty cores get a row of their own.
        """
        sizes, counts = self.faults.lengths(), self.faults.matrix(by_fault.shape[0]) @ by_fault
        rows = [row | slopes for row, slopes in zip(rows, self._slopes(counts))]
        rest = self._shared_out([{name: "no fault"}], (sizes == 0)[:, None].astype(float))
        return self._shared_out(rows, counts.multiply(1 / sizes.clip(min=1)[:, None])) + rest

    @cached_property
    def _origins(self) -> list[tuple[str, int | None]]:
        return fault_origins(self.model)

    def _by_origin(self, by: str) -> list[Row]:
        keys, group = _numbered([origin if by == "origin" else round_ for origin, round_ in self._origins])
        noise = np.bincount(group, self.model.probability) / self.model.probability.sum()
        rows = [{by: key, "noise_share": share} for key, share in zip(keys, noise.tolist())]
        return self._budget(rows, one_hot(group, len(keys)), by)

    @cached_property
    def _sites(self) -> tuple[list[Any], Any]:
        return fault_sites(self.model)

    def _by_site(self, by: str) -> list[Row]:
        """Give the error budget by gate or by step.

        Gates that the model's symmetry makes alike share a row, because only chance could rank them.
        """
        (sites, matrix), probability = self._sites, self.model.probability
        orbits = one_hot(self.model.group.faults.least, len(probability))
        by_orbit = csr_matrix(matrix.T @ orbits).sorted_indices()
        effects = [(*row.indices.tolist(), *(f"{x:.6g}" for x in row.data)) for row in by_orbit]
        keys, group = _numbered(
            [site.step if by == "step" else (site.step, e) for site, e in zip(sites, effects)]
        )
        gates = defaultdict(list)
        for site, k in zip(sites, group.tolist()):
            gates[k].append(site)
        by_fault = matrix @ one_hot(group, len(keys))
        noise = (by_fault.T @ probability / probability.sum()).tolist()
        rows = [
            {by: getattr(some[0], by), "step": some[0].step, "gates": len(some), "noise_share": noise[k]}
            for k, some in sorted(gates.items())
        ]
        return self._budget(rows, by_fault, by)
