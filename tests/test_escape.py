"""The escape decoder against a scalar version, whose table is made by brute force."""

import numpy as np
import pytest
from helpers import catalogue, code, decode, random_model
from scalar import Scalar
from scalar_escape import brute_force_table, escape
from scalar_int16 import ScalarInt16
from test_decoders import bare, estimates, problems

import demts
from demts import Decoder
from demts.decoders.escape import fault_costs, prepare
from demts.jit import kernel
from demts.search.by_syndrome import look_up


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"arithmetic": "float32"}, marks=pytest.mark.slow),
        {},
        {"reach": 0, "stop_weight": 4, "crowded": 1.0},
        {"a_max": 0},
    ],
    ids=str,
)
def test_escape_equals_its_scalar_version(settings):
    model = bare(random_model(1, faults=34, checks=22, degrees=(2, 3, 3, 4)))
    small = {"a_max": 4, "leg_iter": 3, "trust": 1, "doubt": 3, "patience": 8, "max_iter": 14, "crowded": 0.3}
    decoder, (errors, dense) = Decoder("escape", small | settings), problems(model, 40, 5)
    scalar = (Scalar if decoder.settings["arithmetic"] == "float32" else ScalarInt16)(model, decoder)
    decoded, table = decode(model, decoder, errors)[0], brute_force_table(model, decoder.settings["a_max"], 5)
    for key, (syndrome, estimate) in enumerate(zip(dense, estimates(model, decoded))):
        converged, count, answer = escape(scalar, table, syndrome, key)
        assert (converged, count) == (decoded.status[key] == 0, decoded.iterations[key])
        assert not converged or answer == set(np.flatnonzero(estimate).tolist())
    assert len(set(decoded.iterations)) > 3


def test_symmetry_loses_no_syndrome_of_the_table():
    model = random_model(5, faults=6, checks=5, copies=4, degrees=(2, 3, 3))
    table, find = prepare(model, Decoder("escape").settings, demts.Context(1)), kernel(look_up.py_func)
    expected, cost, checks = brute_force_table(model, 5, 5), fault_costs(model), model.matrices()[0].toarray()
    assert len(expected) > 3 * len(table.faults)
    for syndrome, faults in ((key, value) for key, value in expected.items() if key):
        found = np.zeros(5, np.int32)
        found = found[
            : find(
                table, np.array(list(syndrome), np.int32), len(syndrome), np.zeros((2, 5), np.int32), found
            )
        ]
        assert set(np.flatnonzero(checks[:, found].sum(axis=1) % 2)) == syndrome
        assert cost[found].sum() == cost[list(faults)].sum()


def test_it_leaves_the_traps_that_hold_relay():
    model = demts.from_code("bb144", rounds=1)
    squares = np.concatenate([r.faults[r.b == 4] for r in catalogue(model)[1:] if r.size == 4])
    trapped = squares[decode(model, Decoder("relay", {"num_sets": 10}), squares.tolist())[1]].tolist()
    assert len(trapped) > 10 and not decode(model, Decoder("escape", {"patience": 300}), trapped)[1].any()


def test_a_dense_model_gets_a_smaller_table_and_a_warning(monkeypatch):
    monkeypatch.setattr("demts.search.by_syndrome._MOST_ORBITS", 5000)
    warnings = []
    table = prepare(code("bb72", 2), Decoder("escape").settings, demts.Context(1, warn=warnings.append))
    assert table.faults.shape[1] == 3 and "a ≤ 3, not 5" in warnings[0]
