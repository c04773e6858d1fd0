"""The model of any CSS code, from its two check matrices."""

from __future__ import annotations

from typing import Any, Unpack

from demts.model.build import Design, check_memory_size, memory_model
from demts.model.from_file import Source, code_from, schedule_from
from demts.model.model import Model
from demts.model.postselection import Judging


def css_design(
    hx: Any, hz: Any, schedule: Source | None, rounds: int | None, name: str | None = None
) -> Design:
    """Give a code with the schedule in a file, or else with its default one."""
    code, stem = code_from(hx, hz)
    check_memory_size(code, rounds, "z", False)
    if schedule is None:
        from demts.scheduling.screen import default_schedule  # This loads the decoders.

        return Design(default_schedule(code), name or stem, rounds)
    chosen, suffix = schedule_from(code, schedule)
    return Design(chosen, (name or stem) + suffix, rounds)


def from_css(
    hx: Any,
    hz: Any,
    *,
    rounds: int | None = None,
    p: float | None = None,
    basis: str | None = None,
    both_bases: bool = False,
    noise: str | None = None,
    bias: float | None = None,
    schedule: Source | None = None,
    name: str | None = None,
    symmetry: bool = True,
    **judging: Unpack[Judging],
) -> Model:
    """Build the model of a memory experiment on a CSS code, with circuit-level noise.

    Args:
        hx: The X checks, with shape [check, qubit], as a dense or sparse matrix, or as a file of one.
        hz: The Z checks, likewise.
        rounds: The rounds of syndrome measurement, which must be given.
        p: The strength of the noise. By default it is 0.001.
        basis: The basis of the memory, "x" or "z". By default it is "z".
        both_bases: Whether the model also has the detectors of the other basis.
        noise: "paper", which is the default, "uniform" or "si1000".
        bias: How many times as likely Z errors are as X and Y errors together. By default it is 0.5.
        schedule: A CSV file with the layer of each CNOT. By default a good one is made.
        name: The label of the results. By default it is what the files' names have in common.
        symmetry: Whether to search for the model's symmetry, which saves work in later stages.
        judging: Any of `postselect_detectors`, `postselect_observables` and `keep_observables`, each as its
            flag's text or a list of numbers.

    Returns:
        The model, which holds its circuit. Its `notes` say what was built.
    """
    design = css_design(hx, hz, schedule, rounds, name)
    return memory_model(
        design, p=p, noise=noise, bias=bias, basis=basis, both_bases=both_bases, symmetry=symmetry, **judging
    )
