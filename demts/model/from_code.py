"""The models of the bivariate bicycle codes."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from demts import limits
from demts.model.bicycle import usual_schedule
from demts.model.build import Design, memory_model
from demts.model.codes import CODES, BicycleCode
from demts.model.from_file import Source, schedule_from
from demts.model.model import Model
from demts.model.postselection import Judging


def bicycle_design(code: str, schedule: Source | None, rounds: int | None) -> Design:
    """Give a code with the schedule in a file, or else with its usual one."""
    bicycle = BicycleCode.from_text(code)
    limits.within("l·m", bicycle.l * bicycle.m, limits.SITES)
    usual, rounds = usual_schedule(bicycle), bicycle.rounds if rounds is None else rounds
    if schedule is None:
        return Design(usual, code, rounds, np.arange(bicycle.l * bicycle.m), code in CODES)
    chosen, suffix = schedule_from(usual.code, schedule)
    return Design(chosen, code + suffix, rounds)


def from_code(
    code: str = "bb144",
    *,
    rounds: int | None = None,
    p: float | None = None,
    basis: str | None = None,
    both_bases: bool = False,
    noise: str | None = None,
    bias: float | None = None,
    schedule: Source | None = None,
    symmetry: bool = True,
    **judging: Unpack[Judging],
) -> Model:
    """Build the model of a memory experiment on a bivariate bicycle code, with circuit-level noise.

    Args:
        code: "bb72", "bb90", "bb108", "bb144" or "bb288", or `l,m,A,B` such as "12,6,x^3+y+y^2,y^3+x+x^2".
        rounds: The rounds of syndrome measurement. Only a built-in code has a default.
        p: The strength of the noise. By default it is 0.001.
        basis: The basis of the memory, "x" or "z". By default it is "z".
        both_bases: Whether the model also has the detectors of the other basis.
        noise: "paper", which is the default, "uniform" or "si1000".
        bias: How many times as likely Z errors are as X and Y errors together. By default it is 0.5.
        schedule: A CSV file with the layer of each CNOT. By default the order of the terms decides.
        symmetry: Whether to search for the model's symmetry, which saves work in later stages.
        judging: Any of `postselect_detectors`, `postselect_observables` and `keep_observables`, each as its
            flag's text or a list of numbers.

    Returns:
        The model, which holds its circuit.
    """
    design = bicycle_design(code, schedule, rounds)
    return memory_model(
        design, p=p, noise=noise, bias=bias, basis=basis, both_bases=both_bases, symmetry=symmetry, **judging
    )
