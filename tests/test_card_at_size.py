"""A real card gives the answers of the lanes on large models, with default settings. It needs `--card`."""

from functools import cache

import numpy as np
import pytest
import stim
from test_card import INT16, noisy_jobs, same_on_both

import demts
from demts.registry.kind import Can
from demts.registry.table import DECODERS

SHOTS = 10_000


@pytest.fixture(autouse=True)
def real_card(request):
    if not request.config.getoption("card"):
        pytest.skip("this needs a card: run `make test-gpu`")


@cache
def model_of(name, both_bases):
    if name != "surface":
        return demts.from_code(name, both_bases=both_bases)
    noise = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], 0.001)
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=9, rounds=9, **noise)
    return demts.from_circuit(circuit, basis=None if both_bases else "z")


@pytest.mark.parametrize("decoder", [name for name, kind in DECODERS.items() if Can.USE_CARD in kind.can])
@pytest.mark.parametrize("model, p", [("bb288", 0.0022), ("bb144", 0.0025), ("surface", 0.004)])
def test_ten_thousand_shots(model, p, decoder):
    decoder = demts.Decoder(decoder, INT16)
    is_wrapper = decoder.kind.inner is not None
    model = model_of(model, is_wrapper)
    jobs = noisy_jobs(model, p, SHOTS)._replace(wants_correction=np.full(SHOTS, not is_wrapper))
    iterations = same_on_both(model, decoder, jobs).iterations
    print(f"{decoder} on {model.name}: {iterations.mean():.0f} iterations, and {iterations.max()} at most")
    assert iterations.max() >= min(500, decoder.kind.most_iterations(decoder.settings) or 500)


def test_a_model_whose_messages_outgrow_shared_memory():
    model = model_of("bb144", True)
    same_on_both(model, demts.Decoder("relay", INT16 | {"num_sets": 2}), noisy_jobs(model, 0.001, 500))


@pytest.mark.parametrize("name", ["escape", "escape-correlated"])
def test_a_few_short_decodes(name):
    """These are few enough for the sanitizer, which is many thousand times slower."""
    model = model_of("bb144", name != "escape")
    decoder = demts.Decoder(name, {"a_max": 3, "max_iter": 12, "leg_iter": 5, "trust": 2})
    same_on_both(model, decoder, noisy_jobs(model, 0.001, 3))
