"""Models from codes, circuits, DEMs and matrices. Each model has notes of what had to be assumed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import stim

from demts import limits
from demts.errors import require
from demts.model.circuit import (
    analyse,
    check_circuit_size,
    ignored_notes,
    noise_strengths,
    operations,
    rewrite,
    scaled_circuit,
)
from demts.model.css import CssCode
from demts.model.dem import check_dem_size, columns_of, dem_text, from_columns, scaled_dem
from demts.model.memory import Memory
from demts.model.model import DISJOINT, Model
from demts.model.names import metadata, named_p, named_rounds
from demts.model.noises import NOISES, CircuitNoise
from demts.model.postselection import Choice, Judging, Marks
from demts.model.schedule import Schedule
from demts.model.symmetry import find_symmetry
from demts.sparse import Array
from demts.text import naming

# This physical error rate is assumed where neither the user nor the input gives one.
DEFAULT_P = 0.001
# A name may round its p to three digits, so it matches a noise strength within this relative tolerance.
_NAME_DIGITS = 0.005
# A model with both bases has at least this many times the faults of one basis, and the gross code has nearly
# eight times. The factor lets too large a model be refused before it is built.
_JOINT_FAULTS = 4
BUILT = "layers of CNOTs a round"  # Only the note on what was built of a code has these words.
# The notes on a matrix say this of what was built, and of how to get a circuit.
_CAPACITY = "a code-capacity model, with one perfect syndrome and rates per shot"
_CIRCUIT = "dem-build --hx FILE --hz FILE makes a noisy circuit from H_X and H_Z"


class Design(NamedTuple):
    """A code with its schedule, from which memories are built."""

    schedule: Schedule
    name: str
    rounds: int | None
    first_idle: Array | None = None  # This is that of `Memory`.
    is_built_in: bool = False

    def named(self, noise: str | None, bias: float | None) -> str:
        """Give the name of its models, which has any noise that is not the default."""
        return self.name + f"+{noise}" * (noise not in (None, NOISES[0])) + (f"+bias{bias:g}" if bias else "")


def memory_model(
    design: Design,
    *,
    p: float | None,
    noise: str | None,
    bias: float | None,
    basis: str | None,
    both_bases: bool,
    symmetry: bool = True,
    **judging: Unpack[Judging],
) -> Model:
    """Build the model of a memory. It has a note of what was built, unless all of that is built in."""
    schedule, rounds, basis = design.schedule, design.rounds, _checked_basis(basis) or "z"
    check_memory_size(schedule.code, rounds, basis, both_bases)
    assert rounds is not None
    errors = CircuitNoise(noise or NOISES[0], _checked_p(p), bias)
    circuit = Memory(schedule, errors, rounds, basis, both_bases, design.first_idle).circuit()
    built = (
        f"the code has [[n, k]] = [[{schedule.code.qubits}, {circuit.num_observables}]], and got "
        f"{schedule.name}, with {schedule.layers} {BUILT}, under {errors}"
    )
    model = _circuit_model(design.named(noise, bias), circuit, errors.p)
    model = replace(model, bases=basis * circuit.num_observables)
    notes = [] if design.is_built_in and model.name == design.name else [built]
    return _finish(model, rounds, symmetry, notes, Choice.of(Marks.of(circuit), **judging))


def check_memory_size(code: CssCode, rounds: int | None, basis: str, both_bases: bool) -> None:
    """Refuse a memory whose rounds are not given, or whose model would be too large."""
    require(rounds is not None, "a code given by its polynomials or its matrices needs --rounds")
    assert rounds is not None
    limits.within("the number of rounds", rounds, limits.REPEATS, least=1)
    own = code.checks.take(code.rows(basis))
    faults = rounds * 2 * (len(own.items) - own.size)
    limits.model_shape(own.size * (rounds + 1), faults * (_JOINT_FAULTS if both_bases else 1), 0)


def from_circuit(
    circuit: stim.Circuit,
    *,
    name: str = "circuit",
    rounds: int | None = None,
    p: float | None = None,
    at: float | None = None,
    basis: str | None = None,
    symmetry: bool = True,
    **judging: Unpack[Judging],
) -> Model:
    """Build the model of a stim circuit.

    Args:
        circuit: A noisy circuit with deterministic detectors and observables.
        name: The label of the results. A name such as "d=5,p=0.001,r=5" also gives metadata, as in sinter.
        rounds: The number of rounds, for rates per round. By default it is the name's, or else unknown.
        p: The physical error rate that the circuit's noise stands for. It does not change the noise. By
            default it is the name's p, or else the commonest strength of the two-qubit noise, or else that of
            all noise.
        at: If given, all noise is scaled by `at / p`, and the model's p is `at`.
        basis: "x" or "z" to keep only that basis's detectors and observables, in a CSS circuit.
        symmetry: Whether to search for the model's symmetry, which saves work in later stages.
        judging: Any of `postselect_detectors`, `postselect_observables` and `keep_observables`, each as its
            flag's text or a list of numbers. The numbers are those of the circuit as given.

    Returns:
        The model, which holds its circuit. Its `notes` say what was assumed.
    """
    from demts.model.bases import bases, keep_basis, memory_basis, observable_bases

    check_circuit_size(circuit)
    limits.within(
        "with loops unrolled, and for so few detectors, the number of operations",
        operations(circuit),
        limits.SPARE_OPERATIONS + limits.OPERATIONS_PER_DETECTOR * circuit.num_detectors,
    )
    p, notes = _stands_for(circuit, p, name)
    choice = Choice.of(Marks.of(circuit), **judging)
    if at is not None:
        with _scaling(p, at, notes):
            circuit = scaled_circuit(circuit, at / p)
    model = _circuit_model(name, circuit, at or p)
    if basis is None:
        found = bases(circuit)
        letters = observable_bases(found, circuit)
        model = replace(model, memory_basis=memory_basis(found, model.num_detectors), bases=letters)
    else:
        half = keep_basis(circuit, _checked_basis(basis) or "", choice.detectors)
        notes += half.notes
        choice = choice.among(half.detectors, half.observables)
        halved = len(half.detectors) < model.num_detectors
        model = replace(_circuit_model(name, half.circuit, model.p), halved=halved, bases=half.bases)
    return _finish(model, rounds, symmetry, notes, choice)


def from_dem(
    dem: stim.DetectorErrorModel,
    *,
    name: str = "dem",
    rounds: int | None = None,
    p: float | None = None,
    at: float | None = None,
    symmetry: bool = True,
    **judging: Unpack[Judging],
) -> Model:
    """Build the model of a stim detector error model.

    Loops are flattened, and errors that flip the same detectors and observables are merged into one fault.

    Args:
        dem: The detector error model. Its probabilities must be at most 0.5.
        name: The label of the results. A name such as "d=5,p=0.001,r=5" also gives metadata, as in sinter.
        rounds: The number of rounds, for rates per round. By default it is the name's, or else unknown.
        p: The physical error rate that the probabilities stand for. It does not change them. By default it is
            the name's p, or else 0.001.
        at: If given, each probability is scaled by `at / p`, and the model's p is `at`.
        symmetry: Whether to search for the model's symmetry, which saves work in later stages.
        judging: Any of `postselect_detectors`, `postselect_observables` and `keep_observables`, each as its
            flag's text or a list of numbers.

    Returns:
        The model. Its `notes` say what was assumed.
    """
    p = named_p(name) if p is None else p
    notes = [f"assumed that the model stands for p = {DEFAULT_P:g} (set --p)"] if p is None else []
    p = _checked_p(p)
    if at is not None:
        check_dem_size(dem)
        with _scaling(p, at, notes):
            dem = scaled_dem(dem, at / p)
    model = from_columns(name, columns_of(dem), dem.num_detectors, dem.num_observables, at or p)
    if dem != stim.DetectorErrorModel(dem_text(model)):
        model = replace(model, decomposed=str(dem))
    return _finish(model, rounds, symmetry, notes, Choice.of(Marks.of(dem), **judging))


def from_matrix(
    checks: Any,
    *,
    observables: Any = None,
    stabilizers: Any = None,
    priors: Array | None = None,
    name: str = "matrix",
    rounds: int | None = None,
    p: float | None = None,
    at: float | None = None,
    symmetry: bool = True,
    **judging: Unpack[Judging],
) -> Model:
    """Build the model of a parity-check matrix, in which each column is a fault.

    Each matrix is a numpy array or a scipy sparse matrix of zeros and ones. With neither `observables` nor
    `stabilizers`, any wrong bit is a failure, as in a classical code.

    Args:
        checks: The check matrix, with shape [check, column].
        observables: The logical operators, with shape [observable, column].
        stabilizers: In place of `observables`, the other check matrix of a CSS code, such as H_Z for H_X. The
            logical operators follow from the two.
        priors: The probability of each column. By default each has probability `p`.
        name: The label of the results. A name such as "d=5,p=0.001,r=5" also gives metadata, as in sinter.
        rounds: The rounds that the matrix holds, if it is a DEM's. With `stabilizers` they are ignored.
        p: The physical error rate, which any priors stand for. By default it is the name's p, or else 0.001.
        at: If given, each probability is scaled by `at / p`, and the model's p is `at`.
        symmetry: Whether to search for the model's symmetry, which saves work in later stages.
        judging: Any of `postselect_detectors`, `postselect_observables` and `keep_observables`, each as its
            flag's text or a list of numbers.

    Returns:
        The model. Equal columns are merged, and those that flip nothing or have probability 0 are dropped.
        Its `notes` say what was assumed.
    """
    from demts.model.matrices import binary, doubts_about, matrix_model, observables_from

    require(observables is None or stabilizers is None, "give --observables or --stabilizers, not both")
    checks, notes = binary(checks), list[str]()
    if stabilizers is not None:
        observables = observables_from(checks, binary(stabilizers))
    elif observables is not None:
        notes += doubts_about(checks, binary(observables))
    else:
        notes.append(
            "no observables were given, so any wrong bit is a failure, as in a classical code "
            "(a quantum code needs --stabilizers or --observables)"
        )
    p = named_p(name) if p is None else p
    model = matrix_model(name, checks, observables, priors, _checked_p(p))
    if p is None and (at is None or priors is not None):
        subject = "every column has probability" if priors is None else "the priors stand for"
        notes.append(f"assumed that {subject} p = {DEFAULT_P:g} (set --p)")
    if at is not None:
        with _scaling(model.p, at, notes):
            scaled = None if priors is None else np.asarray(priors) * (at / model.p)
            model = matrix_model(name, checks, observables, scaled, at)
    if model.num_faults != checks.shape[1]:
        notes.append(
            f"equal or idle columns were removed: {checks.shape[1]} became {model.num_faults} faults"
        )
    choice = Choice.of(Marks.of(model), **judging)
    rounds = named_rounds(name) if rounds is None else rounds
    if stabilizers is not None:
        ignored = f", so its {rounds} rounds are ignored" if rounds else ""
        notes.append(f"a code's matrices give {_CAPACITY}{ignored}: {_CIRCUIT}")
        return _checked(model, None, symmetry, notes, choice)
    if rounds is None:
        notes.append(f"a code's matrix gives {_CAPACITY}: {_CIRCUIT}")
        return _checked(model, None, symmetry, notes, choice)
    notes.append(
        f"no rounds were built: rates per round are right only if the matrix holds {rounds} rounds already, "
        f"as a DEM's does. A code's matrix gives {_CAPACITY}: {_CIRCUIT}"
    )
    return _finish(model, rounds, symmetry, notes, choice)


def _stands_for(circuit: stim.Circuit, p: float | None, name: str) -> tuple[float, list[str]]:
    """Give the physical error rate that a circuit's noise stands for, and notes of what had to be assumed."""
    strengths, notes = noise_strengths(circuit), ignored_notes(circuit)
    require(strengths, ", and ".join(["the circuit has no noise", *notes]))
    of_gates = noise_strengths(circuit, two_qubit=True)
    usual = (of_gates or strengths).most_common(1)[0][0]
    named = metadata(name).get("p")
    if p is None and (p := named_p(name)):
        if not any(math.isclose(p, strength, rel_tol=_NAME_DIGITS) for strength in strengths):
            notes.append(
                f"the circuit stands for p = {p:g}, as its name says, although no one instruction has that "
                f"strength, and the commonest has {usual:g}"
            )
    elif p is None and isinstance(named, int | float):
        notes.append(f"the name's p = {named:g} is no error rate: the circuit stands for p = {usual:g}")
    elif p is None and len(strengths) > 1:
        which = "the strength of its two-qubit gates' noise" if of_gates else "its commonest noise strength"
        notes.append(f"assumed that the circuit stands for p = {usual:g}, {which} (set --p)")
    elif p is not None and len(strengths) == 1 and p != usual:
        notes.append(f"the circuit's noise of {usual:g} is called p = {p:g}: only --at changes the noise")
    return _checked_p(min(usual, 0.499) if p is None else p), notes


@contextmanager
def _scaling(p: float, at: float, notes: list[str]) -> Iterator[None]:
    """Wrap a block that scales the noise from `p` to `at`. Explain its errors, or note its success."""
    _checked_p(at)
    with naming(f"the noise cannot be scaled from p = {p:g} to {at:g}"):
        yield
    notes.append(f"the noise was scaled from p = {p:g} to {at:g}")


def _checked_p(p: float | None) -> float:
    require(p is None or 0 < p < 0.5, f"p must lie between 0 and 0.5, not {p}")
    return DEFAULT_P if p is None else float(p)


def _checked_basis(basis: str | None) -> str | None:
    require(basis in (None, "x", "z"), f"the basis must be x or z, not {basis!r}")
    return basis


def _circuit_model(name: str, circuit: stim.Circuit, p: float) -> Model:
    dem, has_disjoint = analyse(circuit)
    model = from_columns(name, columns_of(dem), dem.num_detectors, dem.num_observables, p)
    notes = (DISJOINT,) if has_disjoint else ()
    return replace(model, circuit=rewrite(circuit), notes=notes)


def _finish(model: Model, rounds: int | None, symmetry: bool, notes: list[str], choice: Choice) -> Model:
    """Settle the model's rounds, by the flag or by its name, and then give it as `_checked` does."""
    named = named_rounds(model.name)
    if rounds is None:
        rounds = named
    elif named not in (None, rounds):
        notes.append(f"the name says {named} rounds, but rates per round are for the {rounds} of --rounds")
    if rounds is None:
        notes.append("the number of rounds is unknown, so rates are per shot only (set --rounds)")
    return _checked(model, rounds, symmetry, notes, choice)


def _checked(model: Model, rounds: int | None, symmetry: bool, notes: list[str], choice: Choice) -> Model:
    """Give the checked model, with its rounds, its notes, its symmetry and its post-selection."""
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
    return choice.applied(replace(model, symmetry=find_symmetry(model)) if symmetry else model)
