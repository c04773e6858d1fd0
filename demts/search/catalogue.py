"""Reading and writing catalogues in the layout of the paper's authors.

That layout has a file a_<a>_b_<b>.csv for each class, and the fault indices of one set on each line.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from demts import limits, text
from demts.context import DEFAULT, Context
from demts.errors import DemtsError, require
from demts.files import replacing
from demts.model.model import Model
from demts.model.orbits import members, representatives
from demts.model.syndromes import syndromes
from demts.rowset import DistinctRows
from demts.search.shapes import LEAVES, shapes
from demts.sparse import Array, Ragged, narrow, row_order
from demts.stream.records import Record, Search, Sets, Stream, require_catalogue, split
from demts.stream.run import gather

# This matches the name of a class's file, and captures its a and b.
_NAME = re.compile(r"a_(\d{1,9})_b_(\d{1,9})(\.csv|\.txt)?(\.gz)?", re.I)


def check_lines(wrong: Array, lines: Array, problem: str) -> None:
    """Raise an error if any row is marked as `wrong`. It gives the problem and the first such row's line."""
    if wrong.any():
        raise DemtsError(f"line {lines[wrong.argmax()]}: {problem}")


def checked_faults(model: Model, rows: Array, lines: Array) -> Array:
    """Check that each row lists distinct faults of the model, and give the rows with their faults sorted.

    `lines` has each row's line number, for the error message.
    """
    rows, last = np.sort(rows, axis=1), model.num_faults - 1
    check_lines(
        (rows[:, 0] < 0) | (rows[:, -1] > last), lines, f"a fault index is outside the model's 0 to {last}"
    )
    check_lines((rows[:, 1:] == rows[:, :-1]).any(axis=1), lines, "a fault is listed twice")
    return rows


def check_sets(model: Model, rows: Array, b: Array | int, lines: Array) -> bool:
    """Refuse any row that is not a connected elementary set with b odd checks. Tell if any has leaves."""
    sets = Ragged.from_matrix(rows)
    shape, hint = shapes(model, sets), "; indices count the model's faults from 0"
    check_lines(shape > LEAVES, lines, f"these faults are not a connected elementary set of this model{hint}")
    check_lines(
        syndromes(model, sets).lengths() != b,
        lines,
        f"the set's number of odd checks is not its stated b{hint}",
    )
    return bool((shape == LEAVES).any())


def _read_class(model: Model, path: Path, a: int, b: int, found: DistinctRows) -> bool:
    """Check the sets in one class's file and add them to `found`. Tell whether any has leaves."""
    leaves = False
    with open(path, "rb") as source, text.naming(path):
        limits.within("a", a, limits.SET_SIZE, least=2)
        table = text.table_rows(source)
        while chunk := list(islice(table, 1 << 17)):
            for line, cells in chunk:
                if len(cells) != a:
                    raise DemtsError(f"line {line}: expected {a} fault indices, not {len(cells)}")
            lines = np.array([line for line, _ in chunk])
            rows = checked_faults(
                model, np.array([text.whole_numbers(cells, n) for n, cells in chunk]), lines
            )
            leaves |= check_sets(model, rows, b, lines)
            found.add(DistinctRows.prepare(rows))
    return leaves


def read_catalogue(records: Stream, source: str | Path, *, context: Context = DEFAULT) -> Iterator[Record]:
    """Add the trapping sets in some files to a model's stream, as `demts-cat --from DIR` does.

    Args:
        records: A stream from `dem_build`.
        source: A folder of files named `a_<a>_b_<b>.csv`, or one such file. Each line lists the faults of a
            connected elementary set, counted from 0.
        context: The callback for warnings.

    Yields:
        The header, and then `Sets` with a row for each orbit. The header is marked as a selection, because
        nothing shows that the files were complete. If the sets are not whole orbits, the model loses its
        symmetry.
    """
    header, rest = split(records)
    require(header.search is None and not header.samplings, "a catalogue is added to the output of dem-build")
    list(rest)
    source, model = Path(source), header.model
    require(source.exists(), f"{source}: no such folder or file")
    classes: dict[tuple[int, int], DistinctRows] = {}
    leaves = False
    for path in sorted(source.iterdir()) if source.is_dir() else [source]:
        if match := _NAME.fullmatch(path.name):
            a, b = int(match[1]), int(match[2])
            leaves |= _read_class(model, path, a, b, classes.setdefault((a, b), DistinctRows()))
        elif source.is_dir() and not path.name.startswith("."):
            context.warn(f"{path} is not named a_<a>_b_<b>.csv, and was not read")
    require(classes, f"{source} has no file named a_<a>_b_<b>.csv")
    pieces = {key: list(classes[key].drain()) for key in sorted(classes)}
    batches = _as_orbits(model, pieces)
    if sum(int(batch.orbit_size.sum()) for batch in batches) != sum(
        len(p) for parts in pieces.values() for p in parts
    ):
        context.warn("the sets are not whole orbits of the model's symmetry, so the stream goes without it")
        model = replace(model, symmetry=model.symmetry[:0])
        batches = _as_orbits(model, pieces)
    search = Search(max(a for a, _ in classes), max(b for _, b in classes), True, leaves)
    yield replace(header, model=model, search=search, selection=True)
    yield from batches


def _as_orbits(model: Model, pieces: dict[tuple[int, int], list[Array]]) -> list[Sets]:
    """Give every orbit that the sets touch. The sizes add up to the number of sets only if all are whole."""
    batches: list[Sets] = []
    for (_, b), parts in pieces.items():
        orbits = DistinctRows()
        for rows in parts:
            orbits.add(DistinctRows.prepare(representatives(model.group.faults, rows).rows))
        if parts:
            rows = np.concatenate(list(orbits.drain()))
            rows = rows[row_order(rows)]
            batches += Sets(
                rows,
                narrow(representatives(model.group.faults, rows).orbit_size),
                narrow(np.full(len(rows), b)),
            ).pieces()
    return batches


def write_catalogue(records: Stream, folder: str | Path) -> None:
    """Write every member of every orbit of a stream's sets to CSV files, as `demts-cat --to DIR` does.

    The files appear together, once all of them are complete.

    Args:
        records: A stream with a catalogue of trapping sets.
        folder: The folder that gets a file `a_<a>_b_<b>.csv` for each class. It is made if it is missing, and
            refused if it holds the file of a class that this catalogue lacks.
    """
    run, folder = gather(records), Path(folder)
    require_catalogue(run.header)
    names = {
        (sets.size, b): f"a_{sets.size}_b_{b}.csv" for sets in run.sets for b in np.unique(sets.b).tolist()
    }
    folder.mkdir(parents=True, exist_ok=True)
    stale = [
        path.name
        for path in folder.iterdir()
        if _NAME.fullmatch(path.name) and path.name not in names.values()
    ]
    require(not stale, f"{folder} holds {min(stale, default='')} from another catalogue: use an empty folder")
    with ExitStack() as stack:
        files = {key: stack.enter_context(replacing(folder / name)) for key, name in names.items()}
        for sets in (piece for batch in run.sets for piece in batch.pieces(2048)):
            for b in np.unique(sets.b).tolist():
                rows = members(run.header.model.group.faults, sets.faults[sets.b == b])[0]
                line = ",".join(["%d"] * sets.size) + "\n"
                files[sets.size, b].write((line * len(rows) % tuple(rows.ravel().tolist())).encode())
