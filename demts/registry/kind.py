"""What a decoder declares about itself: its settings, and what it can do."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from enum import Flag, auto
from typing import Any, Literal, NamedTuple

Settings = Mapping[str, Any]


class Parameter(NamedTuple):
    """One setting of a decoder. Its type is that of its default."""

    default: int | float | str
    meaning: str
    least: float = 0
    most: float = 1_000_000
    choices: tuple[str, ...] = ()
    spellings: Mapping[str, str] = {}  # This maps other names of the choices to those, in lower case.
    # Whether results were stored before the decoder had this parameter. Digests then leave their value out.
    is_later: bool = False
    earlier: int | float | str | None = None  # If release 0.1 went by another default, this is it.

    @property
    def first_default(self) -> int | float | str:
        """The value that it had, if it was not set, in release 0.1."""
        return self.default if self.earlier is None else self.earlier


def choice(default: str, meaning: str, **others: str) -> Parameter:
    """Declare a choice of ldpc's. Each further keyword is one, with the other names that ldpc has for it."""
    spellings = {other: name for name, names in others.items() for other in names.split(",")}
    return Parameter(default, meaning, choices=tuple(others), spellings=spellings)


class Can(Flag):
    """The things that a decoder may be able to do."""

    CORRECT = auto()  # It gives the faults that it chose, and not only its prediction of the observables.
    GIVE_UP = auto()  # It can end with no correction that fits the syndrome, which counts as a failure.
    COUNT_ITERATIONS = auto()  # A user's decoder on a check matrix is still free not to.
    TRACE = auto()  # It can show each of its iterations.
    SKIP_EMPTY = auto()  # It answers an empty syndrome with no correction, so it need not be asked.
    # It runs on SIMD lanes, in threads. So its time follows its iterations, and many requests at once keep it
    # busiest. Other decoders run in worker processes.
    SHARE_LANES = auto()
    TAKE_PRIORS = auto()  # It follows a job's own priors, and gives posteriors.
    # Its best guess at its cap is mostly right. If not, hitting the cap counts as a likely failure.
    GUESS_WELL = auto()
    USE_SEED = auto()  # Its set-up draws from the run's seed, so that a decode depends on more than its key.
    USE_CARD = auto()  # It runs on a CUDA card too, in int16.
    OURS = CORRECT | GIVE_UP | COUNT_ITERATIONS | TRACE | SKIP_EMPTY | SHARE_LANES


class Kind(NamedTuple):
    """A decoder's declaration. It is kept apart from the code, so that `--help` need not load numba."""

    # The module with the code. It has `build(spec)`, which gives the decoder. It may also have
    # `prepare(model, settings, context)`, which runs once before any worker starts, and may warn or refuse.
    # A wrapper's module has `wrap(model, decoder, opened)` instead, as `decoders.spec.Opener` explains.
    module: str
    summary: str
    parameters: dict[str, Parameter]
    can: Can = Can.OURS | Can.TAKE_PRIORS
    # Some settings may call for another declaration, with the same parameters. It is None if they do not.
    variant: Callable[[Settings], Kind | None] = lambda settings: None
    inner: str | None = None  # A wrapper may name the decoder that it wraps, whose parameters it has too.
    # A decode that takes more iterations than this is a near miss.
    near_miss_iterations: Callable[[Settings], int] = lambda settings: 0
    # The iteration cap of the many decodes that splitting makes, or 0 for none.
    cap: Callable[[Settings], int] = lambda settings: 0
    # No decode takes more iterations than this, so the tail beyond it is zero. It is None if that is unknown.
    most_iterations: Callable[[Settings], int | None] = lambda settings: None
    # The error message for settings that do not go together, or None if they do.
    complaint: Callable[[Settings], str | None] = lambda settings: None
    # A sentence that is printed with its results.
    caveat: str = ""
    # Whether two decodes of one syndrome can differ.
    randomised: bool = False
    # What it reads of a model: the faults, their `^` hints too, or the whole text with its coordinates.
    reads: Literal["faults", "hints", "text"] = "faults"
    # What the detectors of a circuit's other basis do for it. This decides which advice a user gets.
    other_basis: Literal["helps", "hinders", "neutral"] = "hinders"
    # The supports that `inject` decodes between checkpoints, which should take some seconds.
    block: int = 1 << 16
    # Rough times, by which splitting plans its effort. The first is for an edge of the Tanner graph, in an
    # iteration on lanes or else in a whole decode. The second is for each odd check of a syndrome.
    edge_seconds: float = 2.2e-10
    check_seconds: float = 1e-7
