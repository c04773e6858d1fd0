import pytest

pytest.register_assert_rewrite("helpers")


@pytest.fixture(scope="session")
def stages():
    """A small pipeline's stream after each stage."""
    from helpers import pipe

    streams, data = {}, b""
    for name, line in {
        "model": "dem-build --code bb72 --rounds 1",
        "cycles": "lets-cycles --a-max 4 --b-max 4",
        "sets": "lets-expand",
        "failures": "inject --decoder minsum --set max_iter=20",
        "sampled": "monte-carlo --p 0.004 --max-errors 20 | monte-carlo --guided --max-shots 3000",
    }.items():
        streams[name] = data = pipe(line, data)
    return streams
