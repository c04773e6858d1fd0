"""The screen: many annealed schedules of one code, ranked by their bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.context import Context
from demts.events import Progress
from demts.hashing import derive
from demts.model.css import CssCode
from demts.model.schedule import Schedule
from demts.scheduling.anneal import annealed, bound_of, serial_layers
from demts.scheduling.bound import Operators
from demts.scheduling.symmetry import Folded, canonical, free_groups
from demts.sparse import Array

_P = 0.001  # The bound is that of uniform noise of this strength, so that a code has one default schedule.
# An annealing has so many moves for each edge, within these limits.
_MOVES, _FEWEST_MOVES, _MOST_MOVES = 1_000, 10_000, 2_000_000
_LAYER_COST = 1.05  # Each layer multiplies a bound by this, as the bound itself sees only the time steps.
_TRIES = 6  # Before a number of layers is given up, it gets up to this many annealings, if they are short.
_FURTHER_LAYERS = 2  # Beside the fewest layers that work, up to this many more are tried.
# BP+OSD gets so many tries × qubits for each schedule, within these limits on the tries.
_GUESSING, _FEWEST_GUESSES, _MOST_GUESSES = 50_000, 50, 400
# The default schedule is the best of as many annealings as make so many moves in all, but of at most so many.
_USUAL_WORK, _USUAL_TURNS = 6_000_000, 18
_THOROUGH_WORK, _THOROUGH_TURNS = 40_000_000, 60  # A thorough screen has these for each group.
# So many of the largest groups are tried, if they are at most so many times smaller.
_GROUPS, _SMALLER = 4, 8
_ALIKE = 1.001  # Schedules whose bounds are within this factor are taken for mirror images of each other.


class Screened(NamedTuple):
    """A schedule with its bound, for both memories together."""

    bound: float
    schedule: Schedule


class Screen:
    """The search among the schedules that one group of symmetries leaves unchanged."""

    def __init__(self, code: CssCode, group: Array, key: Array) -> None:
        self.code, self.key, self.folded = code, key, Folded.of(code, group)
        self.operators = Operators(code, self.folded, _P)
        self.moves = int(np.clip(_MOVES * len(self.folded.ends), _FEWEST_MOVES, _MOST_MOVES))
        self.found: dict[bytes, tuple[int, Array]] = {}  # Each has the layers that it was given, and its own.
        self.turns = 0

    def _schedule(self, layer: Array) -> Schedule:
        return Schedule(
            self.code, np.unique(layer, return_inverse=True)[1][self.folded.edge], "a schedule of demts"
        )

    def anneal(self, layers: int) -> bool:
        """Anneal once with this many layers, and say whether that gave a valid schedule."""
        self.turns += 1
        steps, key = max(layers, self.code.checks.lengths().max() + 2), derive(self.key, self.turns)
        layer = annealed(self.folded, self.operators.terms(steps), layers, self.moves, key)
        if layer is not None:
            self.found[layer.tobytes()] = layers, layer
            tries = int(np.clip(_GUESSING / self.code.qubits, _FEWEST_GUESSES, _MOST_GUESSES))
            self.operators.learn(self._schedule(layer), tries, key)
        return layer is not None

    def fewest_layers(self, most: int) -> int | None:
        """Anneal with ever more layers, up to `most`, and give the first number that works."""
        tries = int(np.clip(_MOST_MOVES // self.moves, 1, _TRIES))
        return next(
            filter(self.anneal, np.repeat(range(self.folded.degree(), most + 1), tries).tolist()), None
        )

    def _bounds(self) -> list[tuple[float, int, Schedule]]:
        bounds = []
        for layers, layer in self.found.values():
            schedule = self._schedule(layer)
            (first, last), gaps = schedule.spans(), self.code.checks.lengths() - 1
            idling = (last - first - gaps)[gaps > 0].sum() / max(1, gaps[gaps > 0].sum())
            terms = self.operators.terms(schedule.steps, idling)
            bounds.append(
                (bound_of(self.folded, terms, layer) * _LAYER_COST**schedule.layers, layers, schedule)
            )
        return sorted(bounds, key=lambda each: each[0])

    def improve(self, choices: range, turns: int) -> None:
        """Anneal so many times. The first half take each number of layers in turn, and the rest the best."""
        for turn in range(turns):
            if turn == turns // 2 and self.found:
                choices = range(best := self._bounds()[0][1], best + 1)
            self.anneal(choices[turn % len(choices)])

    def ranked(self) -> list[Screened]:
        """Give the schedules so far, the best first."""
        return [Screened(bound, schedule) for bound, _, schedule in self._bounds()]


class Screens:
    """The screens of one code, one for each group of symmetries. No order of its rows or columns matters."""

    def __init__(self, code: CssCode, seed: int) -> None:
        self.code, (same, self.gates) = code, canonical(code)
        groups = free_groups(same)[:_GROUPS]
        groups = [group for group in groups if _SMALLER * len(group) >= len(groups[0])]
        self.each = [Screen(same, group, derive(seed, k)) for k, group in enumerate(groups)]
        self.serial = serial_layers(self.each[0].folded)

    def choices(self, fewest: int, most: int) -> range:
        """Give the numbers of layers that are worth trying, if `fewest` works."""
        return range(fewest, min(most, fewest + _FURTHER_LAYERS) + 1)

    def as_given(self, schedule: Schedule, name: str) -> Schedule:
        """Give a screen's schedule in the code's own numbering."""
        return Schedule(self.code, schedule.layer[self.gates], name)


def default_schedule(code: CssCode) -> Schedule:
    """Give a good schedule in seconds."""
    screens = Screens(code, 0)
    best, fewest = screens.each[0], screens.serial + 1
    for screen in screens.each:
        if len(screen.folded.ends) == len(best.folded.ends) and (layers := screen.fewest_layers(fewest - 1)):
            best, fewest = screen, layers
    best.improve(screens.choices(fewest, screens.serial), min(_USUAL_TURNS, _USUAL_WORK // best.moves))
    return screens.as_given(best.ranked()[0].schedule, "the default schedule")


def screened(code: CssCode, layers: int | None, seed: int, context: Context) -> list[Schedule]:
    """Give the schedules of a thorough screen, with at most so many layers if that is given.

    Each group's best comes before any group's second, as the bounds of one group can all be too hopeful.
    """
    screens = Screens(code, 1 + seed % 2**62)
    most = min(layers or screens.serial, screens.serial)

    def search(screen: Screen) -> list[Screened]:
        if fewest := screen.fewest_layers(most):
            screen.improve(
                screens.choices(fewest, most), min(_THOROUGH_TURNS, _THOROUGH_WORK // screen.moves)
            )
        return screen.ranked()

    places: list[tuple[int, Screened]] = []
    for done, ranked in enumerate(context.map(search, screens.each), 1):
        bounds = [0.0, *(each.bound for each in ranked)]
        places += enumerate(each for each, last in zip(ranked, bounds) if each.bound > _ALIKE * last)
        context.listen(Progress("symmetries screened", done, len(screens.each)))
    places.sort(key=lambda place: (place[0], place[1].bound))
    return [screens.as_given(each.schedule, "a screened schedule") for _, each in places]
