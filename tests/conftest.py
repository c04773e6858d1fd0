import gc
import re

import pytest

pytest.register_assert_rewrite("helpers")
# Importing and compiling make millions of objects that live on, and by default Python walks them all again
# and again in search of garbage.
gc.set_threshold(100_000)
# By default `approx` takes anything within 1e-12, and so takes zero for many of our rates.
type(pytest.approx(0)).DEFAULT_ABSOLUTE_TOLERANCE = 0


def pytest_addoption(parser):
    parser.addoption(
        "--card", action="store_true", help="test the kernels on a real card, not on an emulation"
    )


def pytest_runtest_setup(item):
    """ldpc has no build for the newest Python, so the cases that name its decoders may be skipped."""
    if re.search(r"\[.*bp[ol]sd", item.name):
        pytest.importorskip("ldpc")


@pytest.fixture(scope="session")
def stages():
    """A small pipeline's stream after each stage."""
    from helpers import INJECT, pipe

    streams, data = {}, b""
    for name, line in {
        "model": "dem-build --code bb72 --rounds 1",
        "cycles": "lets-cycles --a-max 4 --b-max 4",
        "sets": "lets-expand",
        "failures": INJECT,
        "sampled": "monte-carlo --p 0.004 --max-errors 20 | monte-carlo --guided --max-shots 3000",
    }.items():
        streams[name] = data = pipe(line, data)
    return streams
