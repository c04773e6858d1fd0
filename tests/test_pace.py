"""A slow decoder's progress, on a clock that only its decodes move."""

import numpy as np
import pytest
from exact import chain
from plugins import Guess

import demts
from demts.cli.console import Console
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


def test_a_decoder_of_50_ms_a_shot_gets_a_forecast_within_a_minute(monkeypatch, capfd):
    """The single faults alone, which come as one batch, take longer than that."""
    clock = Clock()

    class Slow(Guess):
        demts_identity = "slow"

        def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
            clock.now += 0.05 * len(bit_packed_detection_event_data)
            if clock.now > 60:
                raise KeyboardInterrupt
            return super().decode_shots_bit_packed(
                bit_packed_detection_event_data=bit_packed_detection_event_data
            )

    monkeypatch.setattr("demts.running.engine.Paced", lambda backend, workers: Paced(backend, workers, clock))
    console = Console("monte-carlo", "a larger --precision shortens it", clock)
    context = demts.Context(1, listen=console.listen, warn=console.warn)
    with pytest.raises(KeyboardInterrupt):
        stream = demts.dem_build(chain(2001, 1e-4))
        list(demts.monte_carlo(stream, demts.Decoder.from_sinter(Slow()), split=True, context=context))
    said = capfd.readouterr().err
    assert "20/s" in said and " min left; a first guess" in said and "over half an hour" in said
