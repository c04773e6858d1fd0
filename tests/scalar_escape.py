"""The escape decoder written out plainly, with a table made by brute force."""

import numpy as np
from helpers import brute_force_sets

from demts.lanes.arithmetic import fault_costs


def brute_force_table(model, a_max, b_max):
    cost, columns, table = fault_costs(model), [frozenset(column) for column in model.detectors.lists()], {}
    singles = [(fault,) for fault, column in enumerate(columns) if len(column) <= b_max and a_max]
    for faults in sorted(
        [*singles, *brute_force_sets(model, a_max, b_max)], key=lambda s: cost[list(s)].sum()
    ):
        syndrome = frozenset()
        for fault in faults:
            syndrome ^= columns[fault]
        table.setdefault(syndrome, set(faults))
    return table


def iterations(scalar, syndrome, key):
    """Each iteration's estimate. A leg's n-th is the last of that leg cut to n, which is slow and plain."""
    s, before = scalar.s, scalar.prior.copy()
    for leg in range(s["max_iter"]):
        gamma = scalar.gammas(key, leg) if leg else s["gamma0"]
        for n in range(1, s["leg_iter"] + 1):
            solved, _ = scalar._flood(syndrome, scalar.prior, gamma, posterior := before.copy(), n)
            yield set(np.flatnonzero(posterior <= 0).tolist())
            if solved:
                break
        before = posterior


def escape(scalar, table, syndrome, key):
    """(converged, iterations, answer). With no answer, the last is how often each fault was held."""
    s, model, costs = scalar.s, scalar.model, fault_costs(scalar.model)
    checks, crowding = model.matrices()[0].toarray(), max(1, syndrome.mean() / s["crowded"])
    best, changed, agreed = None, 0, 2**40
    observables, held = model.matrices()[1].toarray(), np.zeros(model.num_faults, int)

    def cost(faults):
        return costs[list(faults)].sum()

    def prediction(faults):
        return None if faults is None else (observables[:, list(faults)].sum(axis=1) % 2).tolist()

    for t, estimate in zip(range(1, s["max_iter"] + 1), iterations(scalar, syndrome, key)):
        held[list(estimate)] += 1
        unmet = frozenset(np.flatnonzero(syndrome ^ checks[:, list(estimate)].sum(axis=1) % 2).tolist())
        solutions = [estimate] if not unmet else [estimate ^ table[unmet]] if unmet in table else []
        if not solutions and len(unmet) <= s["reach"] and t > s["trust"]:
            for fault in (fault for check in sorted(unmet) for fault in model.checks.row(check).tolist()):
                if (rest := unmet ^ frozenset(model.detectors.row(fault).tolist())) and rest in table:
                    solutions.append(estimate ^ table[rest] ^ {fault})
        if solutions and (best is None or min(map(cost, solutions)) < cost(best)):
            before, best = best, min(solutions, key=cost)
            if prediction(best) != prediction(before):
                changed, agreed = t, 2**40
        if not unmet and prediction(estimate) == prediction(best):
            agreed = min(agreed, t)
        further = min(s["patience"], s["doubt"] * (agreed - s["trust"] * crowding))
        if best is not None and ((t - changed) * crowding >= further or len(best) <= s["stop_weight"]):
            break
    return best is not None, t, held if best is None else best
