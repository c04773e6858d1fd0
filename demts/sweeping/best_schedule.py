"""The search behind `demts-schedule`: a screen by a cheap bound, and then sweeps that measure true rates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from demts import limits
from demts.analysis.either import Either, eithers
from demts.analysis.points import Points
from demts.analysis.rates import curves_of
from demts.context import DEFAULT, Context
from demts.decoders.users import inspected, require_importable
from demts.errors import DemtsError, require, usage
from demts.events import Progress
from demts.files import replacing
from demts.hashing import derive
from demts.model.build import BUILT, Design, memory_model
from demts.model.from_code import bicycle_design
from demts.model.schedule import Schedule
from demts.registry.decoder import Decoder
from demts.scheduling.from_css import css_design
from demts.scheduling.screen import screened
from demts.sweeping.folder import run_of
from demts.sweeping.sweep import sweep

# So many schedules are measured in each heat, to so many times the final precision. The others drop out.
_HEATS = (6, 2.5), (3, 1.5)


class Choice(NamedTuple):
    """The result of `best_schedule`. Each rate is per shot, that either memory fails, and from a fresh seed.

    Attributes:
        csv: The schedule, as the text of a file for `--schedule`.
        layers: Its layers of CNOTs in a round.
        rate: Its rate, with that rate's standard error.
        first_layers: The layers of the first schedule, which is the one that `dem-build` takes by itself.
        first_rate: That one's rate, with its standard error.
        is_gain: Whether the schedule is better than the first, with 95% confidence.
    """

    csv: str
    layers: int
    rate: tuple[float, float]
    first_layers: int
    first_rate: tuple[float, float]
    is_gain: bool


@dataclass
class _Judge:
    """Sweeps over both memories of some schedules, in a folder from which they resume."""

    schedules: list[Schedule]
    folder: Path
    decoder: Decoder
    building: dict[str, Any]
    seed: int
    context: Context

    def rates(self, numbers: Iterable[int], precision: float, stage: str, note: str) -> dict[int, Either]:
        """Measure the rate at which either memory fails, to about this precision. A stage has its seed."""
        files = {number: self.folder / f"schedule{number}.csv" for number in numbers}
        for number, file in files.items():
            with replacing(file) as sink:
                sink.write(self.schedules[number].csv().encode())

        def listen(progress: Progress) -> None:
            self.context.listen(progress._replace(unit=f"of {note}"))

        def warn(text: str) -> None:
            if BUILT not in text:
                self.context.warn(text)

        swept = sweep(
            decoders=self.decoder,
            out=self.folder / stage,
            schedules=files.values(),
            basis="z,x",
            precision=min(0.5, precision * math.sqrt(2)),
            seed=int(derive(self.seed, *stage.encode())[0]) % 2**63,
            shrink=0,
            context=replace(self.context, listen=listen, warn=warn, checkpoint=None),
            **self.building,
        )
        for error in swept.errors[:1]:
            raise DemtsError(error)
        runs = [run_of(path.read_bytes()) for path in swept.streams]
        return {n: eithers(Points.of(curves_of(runs[2 * k : 2 * k + 2])))[0] for k, n in enumerate(files)}


def _is_lower(one: Either, other: Either) -> bool:
    """Tell whether one rate is below another, by the 95% interval of their difference."""
    return other.mean - one.mean > math.hypot(one.high - one.mean, other.mean - other.low)


def _candidates(first: Design, layers: int | None, seed: int, context: Context) -> list[Schedule]:
    """List the schedules to measure. The first schedule is among them if it has few enough layers."""
    listed = [first.schedule] * (layers is None or first.schedule.layers <= layers)
    for schedule in screened(first.schedule.code, layers, seed, context):
        listed += [schedule] * all((schedule.layer != other.layer).any() for other in listed)
    require(listed, f"no schedule of {layers} layers was found: the default one has {first.schedule.layers}")
    return listed[: _HEATS[0][0]]


def best_schedule(
    hx: Any = None,
    hz: Any = None,
    decoder: Decoder | str = "relay",
    *,
    code: str | None = None,
    layers: int | None = None,
    rounds: int | None = None,
    p: float | None = None,
    noise: str | None = None,
    bias: float | None = None,
    both_bases: bool = False,
    precision: float = 0.1,
    seed: int = 0,
    context: Context = DEFAULT,
) -> Choice:
    """Search for the schedule under which a decoder fails least often, as the command `demts-schedule` does.

    Args:
        hx: The X checks, as for `from_css`.
        hz: The Z checks.
        decoder: The decoder, or its name.
        code: A bivariate bicycle code, as for `from_code`, in place of the matrices.
        layers: The most layers of CNOTs in a round. By default any number may win.
        rounds: The rounds of each memory. Only a built-in code has a default.
        p: The strength of the noise. By default it is 0.001.
        noise: The noise model, as for `from_css`.
        bias: Its bias.
        both_bases: Whether the decoder also gets the detectors of the other basis.
        precision: The relative standard error of the two final rates.
        seed: The seed of all randomness.
        context: The threads, scheduler and callbacks. With a checkpoint, the same call resumes.

    Returns:
        The best schedule that was found, and how it compares with the first.
    """
    usage((code is None) != (hx is None and hz is None), "give either --hx and --hz, or --code")
    limits.precision(precision)
    limits.within("--seed", seed, 2**63 - 1)
    limits.within("--layers", 1 if layers is None else layers, limits.LAYERS, least=1)
    decoder = Decoder(decoder) if isinstance(decoder, str) else decoder
    if context.scheduler is None:
        require_importable(inspected(decoder))
    first = css_design(hx, hz, None, rounds) if code is None else bicycle_design(code, None, rounds)
    shared: dict[str, Any] = {"noise": noise, "bias": bias, "both_bases": both_bases}
    memory_model(first, p=p, basis="z", symmetry=False, **shared)  # This refuses bad flags before the screen.
    candidates = _candidates(first, layers, seed, context)
    schedules = candidates + [first.schedule] * (candidates[0] is not first.schedule)
    usual, left = schedules.index(first.schedule), list(range(len(candidates)))
    shared |= {"hx": hx, "hz": hz, "codes": [code] if code else [], "rounds": rounds, "p": p and [p]}
    with ExitStack() as stack:
        folder = context.checkpoint or Path(stack.enter_context(TemporaryDirectory()))
        require(folder.is_dir() or not folder.exists(), f"the checkpoint {folder} is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        judge = _Judge(schedules, folder, decoder, shared, seed, context)
        for count, coarseness in _HEATS:
            if len(left := left[:count]) > 1:
                rates = judge.rates(left, coarseness * precision, "heats", f"a heat of {len(left)} schedules")
                left.sort(key=lambda number: (rates[number].mean, schedules[number].layers))
                left = [number for number in left if not _is_lower(rates[left[0]], rates[number])]
        final = judge.rates(
            {usual, left[0]}, precision, "final", "the check of the winner, with a fresh seed"
        )
    is_gain = _is_lower(final[left[0]], final[usual])
    best = left[0] if is_gain or usual >= len(candidates) else usual
    rate, first_rate = ((final[each].mean, final[each].stderr) for each in (best, usual))
    return Choice(
        schedules[best].csv(), schedules[best].layers, rate, first.schedule.layers, first_rate, is_gain
    )
