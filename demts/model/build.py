"""Models from codes, circuits, DEMs, matrices and files, with what had to be assumed."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import stim

from demts import limits, text
from demts.errors import require
from demts.model.bicycle import memory_circuit
from demts.model.circuit import analyse, check_circuit_size, noise_strengths, parse_circuit, rewrite
from demts.model.codes import BicycleCode
from demts.model.dem import columns_of, from_columns, parse_dem
from demts.model.model import Model
from demts.model.symmetry import find_symmetry
from demts.sparse import Array

DEFAULT_P = 0.001
Source = str | Path | IO[bytes]


def from_code(
    code: str = "bb144",
    *,
    rounds: int | None = None,
    p: float | None = None,
    basis: str | None = None,
    symmetry: bool = True,
) -> Model:
    """The memory experiment of a built-in code, or of `l,m,A,B`."""
    bicycle, p = BicycleCode.from_text(code), _checked_p(p)
    rounds = bicycle.rounds if rounds is None else rounds
    require(rounds is not None, "a code given by its polynomials needs --rounds")
    assert rounds is not None
    limits.within("the number of rounds", rounds, limits.REPEATS, least=1)
    sites = bicycle.l * bicycle.m
    limits.model_shape(sites * (rounds + 1), sites * rounds * (2 * len(bicycle.a + bicycle.b) - 2), 0)
    limits.within("l·m", sites, limits.SITES)
    circuit = memory_circuit(bicycle, rounds, p, _checked_basis(basis) or "z")
    return _finish(_circuit_model(code, circuit, p), rounds, symmetry, [])


def from_circuit(
    circuit: stim.Circuit,
    *,
    name: str = "circuit",
    rounds: int | None = None,
    p: float | None = None,
    basis: str | None = None,
    symmetry: bool = True,
) -> Model:
    """`p` names the error rate that the circuit's noise stands for; it does not change the noise."""
    from demts.model.probes import bases, keep_basis

    check_circuit_size(circuit)
    strengths, notes = noise_strengths(circuit), []
    require(strengths, "the circuit has no noise")
    usual = strengths.most_common(1)[0][0]
    if p is None and len(strengths) > 1:
        notes.append(
            f"assumed that the circuit stands for p = {usual:g}, its commonest noise strength (set --p)"
        )
    elif p is not None and len(strengths) == 1 and p != usual:
        notes.append(f"the circuit's noise of {usual:g} is unchanged, and is called p = {p:g}")
    model = _circuit_model(name, circuit, _checked_p(min(usual, 0.499) if p is None else p))
    if basis is not None:
        circuit, dropped = keep_basis(circuit, _checked_basis(basis) or "")
        notes += [f"{dropped} observables of the other basis were dropped"] * (dropped > 0)
        model = _circuit_model(name, circuit, model.p)
    elif (found := bases(circuit)) is not None and {"x", "z"} <= set(found[: model.num_detectors]):
        own = next(filter(None, found[model.num_detectors :]), "z")
        notes.append(
            "the circuit has detectors of both bases, "
            f"and checks of degree up to {model.checks.lengths().max()}: "
            f"--basis {own} keeps one basis, and makes the search far smaller"
        )
    return _finish(model, rounds, symmetry, notes)


def from_dem(
    dem: stim.DetectorErrorModel,
    *,
    name: str = "dem",
    rounds: int | None = None,
    p: float | None = None,
    symmetry: bool = True,
) -> Model:
    model = from_columns(name, columns_of(dem), dem.num_detectors, dem.num_observables, _checked_p(p))
    notes = [f"assumed that the model stands for p = {DEFAULT_P:g} (set --p)"] * (p is None)
    return _finish(replace(model, decomposed=str(dem) if "^" in str(dem) else None), rounds, symmetry, notes)


def from_matrix(
    checks: Any,
    *,
    observables: Any = None,
    priors: Array | None = None,
    name: str = "matrix",
    rounds: int | None = None,
    p: float | None = None,
    symmetry: bool = True,
) -> Model:
    """Columns are faults, each with probability `p` unless there are priors."""
    from demts.model.matrices import matrix_model

    model = matrix_model(name, checks, observables, priors, _checked_p(p))
    notes = ["no observables were given, so any wrong bit is a failure, as in a classical code"] * (
        observables is None
    )
    if p is None:
        subject = "every column has probability" if priors is None else "the priors stand for"
        notes.append(f"assumed that {subject} p = {DEFAULT_P:g} (set --p)")
    if model.num_faults != checks.shape[1]:
        notes.append(
            f"equal or idle columns were removed: {checks.shape[1]} became {model.num_faults} faults"
        )
    return _finish(model, rounds, symmetry, notes)


def from_file(
    source: Source,
    *,
    observables: Source | None = None,
    priors: Source | None = None,
    rounds: int | None = None,
    p: float | None = None,
    basis: str | None = None,
    symmetry: bool = True,
) -> Model:
    """A circuit, a DEM or a parity-check matrix, gzipped or not. The content tells which, not the name."""
    from demts.model import matrices

    def read(file: Source | None, parse: Any) -> Any:
        if not isinstance(file, str | Path):
            return None if file is None else parse(text.read_bytes(file))
        with open(file, "rb") as stream, text.naming(file):
            return parse(text.read_bytes(stream))

    def parse_any(data: bytes) -> Any:
        require(
            b"\xa6format\xa5demts" not in data[:16], "this is a demts stream, which already holds its model"
        )
        if matrices.is_matrix(data):
            return matrices.read_matrix(data)
        content = text.decode(data)
        require(content.strip(), "the input is empty")
        dem_line = r"^(error\b|shift_detectors|logical_observable|detector\b[^#\n]*\sD\d)"
        return parse_dem(content) if re.search(dem_line, content, re.I | re.M) else parse_circuit(content)

    parsed = read(source, parse_any)
    shared: dict[str, Any] = {"rounds": rounds, "p": p, "symmetry": symmetry}
    shared["name"] = (
        Path(source).name.encode(errors="replace").decode() if isinstance(source, str | Path) else "stdin"
    )
    is_circuit = isinstance(parsed, stim.Circuit)
    require(
        basis is None or is_circuit,
        "--basis needs a circuit: a DEM or a matrix does not say which basis a check has",
    )
    if is_circuit or isinstance(parsed, stim.DetectorErrorModel):
        require(
            observables is None and priors is None, "--observables and --priors go with a parity-check matrix"
        )
        return from_circuit(parsed, basis=basis, **shared) if is_circuit else from_dem(parsed, **shared)
    return from_matrix(
        parsed,
        observables=read(observables, matrices.read_matrix),
        priors=read(priors, matrices.read_priors),
        **shared,
    )


def _checked_p(p: float | None) -> float:
    require(p is None or 0 < p < 0.5, f"p must lie between 0 and 0.5, not {p}")
    return DEFAULT_P if p is None else float(p)


def _checked_basis(basis: str | None) -> str | None:
    require(basis in (None, "x", "z"), f"the basis must be x or z, not {basis!r}")
    return basis


def _circuit_model(name: str, circuit: stim.Circuit, p: float) -> Model:
    dem, approximated = analyse(circuit)
    model = from_columns(name, columns_of(dem), dem.num_detectors, dem.num_observables, p)
    notes = ("disjoint errors in the circuit were treated as independent",) * approximated
    return replace(model, circuit=rewrite(circuit), notes=notes)


def _finish(model: Model, rounds: int | None, symmetry: bool, notes: list[str]) -> Model:
    if rounds is None:
        notes.append("the number of rounds is unknown, so rates are per shot only (set --rounds)")
    if undetectable := int((model.degrees == 0).sum()):
        notes.append(f"{undetectable} faults flip an observable and no detector, and the floor counts them")
    if any(count > 1 and key for key, count in Counter(flipped for flipped, _ in model.signatures()).items()):
        notes.append(
            "two faults flip the same detectors and different observables: the distance is at most 2"
        )
    if not model.num_observables:
        notes.append("the model has no observables, so only non-convergence is a failure")
    model = replace(model, rounds=rounds, notes=(*model.notes, *notes))
    model.check()
    return replace(model, symmetry=find_symmetry(model)) if symmetry else model
