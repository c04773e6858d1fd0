"""A slow decoder's progress, on a clock that only its decodes move."""

import numpy as np
import pytest
from exact import chain
from helpers import sampling_only
from plugins import Guess

import demts
from demts.cli.console import Console
from demts.events import Work
from demts.lanes.jobs import Decoded, Jobs
from demts.running.pace import Paced
from demts.sparse import Ragged


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.mark.parametrize("each, set_up, most_turns", [(1e-6, 0, 8), (0.05, 0, 250), (1e-4, 20, 8)])
def test_turns_are_short_unless_each_has_a_long_set_up(each, set_up, most_turns):
    clock, ticks = Clock(), [0.0]

    def backend(jobs, tick):
        clock.now += set_up + each * len(jobs.keys)
        return Decoded.blank(len(jobs.keys), chain(3, 0.1))._replace(iterations=jobs.keys)

    jobs = Jobs.of(Ragged.from_matrix(np.zeros((20_000, 1), int)), np.arange(20_000))
    decoded = Paced(backend, 1, clock)(jobs, lambda fraction: ticks.append(clock.now))
    assert np.array_equal(decoded.iterations, jobs.keys)
    assert len(ticks) <= most_turns and np.diff(ticks).max() < 6 + set_up


def test_a_slow_decoders_pilot_run_shows_its_pace_and_no_forecast(monkeypatch, capfd):
    clock = Clock()

    class Slow(Guess):
        demts_identity = "slow"

        def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
            clock.now += 0.05 * len(bit_packed_detection_event_data)
            if clock.now > 200:
                raise KeyboardInterrupt
            return super().decode_shots_bit_packed(
                bit_packed_detection_event_data=bit_packed_detection_event_data
            )

    monkeypatch.setattr("demts.running.queues.Paced", lambda backend, workers: Paced(backend, workers, clock))
    console = Console("monte-carlo", "a larger --precision shortens it", clock)
    context = demts.Context(1, listen=console.listen, warn=console.warn)
    with pytest.raises(KeyboardInterrupt):
        stream = demts.dem_build(chain(2001, 1e-4))
        list(demts.monte_carlo(stream, demts.Decoder.from_sinter(Slow()), split=True, context=context))
    lines = capfd.readouterr().err.splitlines()
    singles, pilot = ([line for line in lines if unit in line] for unit in ("single faults", "pilot run"))
    assert "20/s" in singles[-1] and "s left in this step" in singles[-1]
    assert pilot and all("20/s" in line and "left" not in line and "%" not in line for line in pilot)


@pytest.mark.parametrize(
    "options", [{"split": True, "precision": 0.3}, {"max_errors": 30, "max_shots": 10**9}]
)
@sampling_only()
def test_no_total_is_forecast_before_the_first_failures(options):
    events = []
    stream = demts.dem_build(chain(5, 0.01))
    list(demts.monte_carlo(stream, "minsum", context=demts.Context(1, listen=events.append), **options))
    totals = [(event.note, event.total) for event in events if event.work is Work.RATE]
    assert totals[0][1] is None and all(total is None for note, total in totals if "no estimate" in note)
    assert any(total for _, total in totals)
