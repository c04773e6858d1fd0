"""Some CSS codes, each as H_X and H_Z."""

import numpy as np


def cyclic(size, *powers):
    return sum(np.roll(np.eye(size, dtype=int), power, 1) for power in powers)


def bicycle(l, m, a, b):
    a, b = (sum(np.kron(cyclic(l, x), cyclic(m, y)) for x, y in terms) for terms in (a, b))
    return np.hstack([a, b]), np.hstack([b.T, a.T])


def gross_family(l, m):
    return bicycle(l, m, [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)])


def lifted_product(powers, size):
    """`powers` is a base matrix of shifts, in which -1 is a block of zeros."""
    powers = np.array(powers)

    def lifted(base, before, after):
        blocks = np.kron(np.kron(np.eye(before, dtype=int), base + 1), np.eye(after, dtype=int)) - 1
        return np.block([[cyclic(size, power) * (power >= 0) for power in row] for row in blocks])

    (m, n), conjugate = powers.shape, np.where(powers < 0, -1, -powers % size).T
    hx = np.hstack([lifted(powers, 1, n), lifted(conjugate, m, 1)])
    return hx, np.hstack([lifted(powers, n, 1), lifted(conjugate, 1, m)])


def hypergraph_product(checks):
    return lifted_product(np.array(checks) - 1, 1)


def rotated_surface(d):
    faces = [[], []]
    for x, y in np.ndindex(d + 1, d + 1):
        qubits = [i * d + j for i in (x - 1, x) for j in (y - 1, y) if 0 <= i < d and 0 <= j < d]
        if len(qubits) > 1 and (x, y)[(x + y) % 2] not in (0, d):
            faces[(x + y) % 2].append(np.isin(np.arange(d * d), qubits))
    return tuple(np.array(each, int) for each in faces)


def colour(d):
    """The triangular colour code on hexagons."""
    sites = [(x, y) for x in range(3 * d // 2) for y in range(3 * d // 2 - x)]
    qubits = [site for site in sites if (site[0] - site[1]) % 3 != 1]
    around = (1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)
    checks = [[(i - x, j - y) in around for i, j in qubits] for x, y in sites if (x, y) not in qubits]
    return np.array(checks, int), np.array(checks, int)


def shuffled(hx, hz, seed=0):
    rng = np.random.default_rng(seed)
    columns = rng.permutation(hx.shape[1])
    return tuple(rng.permutation(each)[:, columns] for each in (hx, hz))
