"""Sizes past which input is refused before anything is allocated for it.

`docs/inputs.md` lists them for users.
"""

from demts.errors import require

# These three bound the size of a model.
DETECTORS = 1_000_000
FAULTS = 10_000_000
OBSERVABLES = 100_000
# This bounds faults × observables, because the decoders hold a dense bit matrix of that size.
OBSERVABLE_BITS = 2**33
REPEATS = 1_000_000  # This bounds the repeats of one loop, and the number of rounds.
OPERATIONS = 100_000_000  # This bounds the targets in a circuit with its loops unrolled.
# Building a model walks through all of those, so beyond the first number of them a circuit must have a
# detector for each second number. Real circuits have some tens for each detector.
SPARE_OPERATIONS, OPERATIONS_PER_DETECTOR = 500_000, 1_000
NESTING = 64  # This bounds the depth of nested loops, because stim's parsers recurse.
QUBITS = 1_000_000  # This bounds the qubits of a circuit.
SITES = 10_000  # This bounds l·m of a bivariate bicycle code.
# This bounds the qubits of a code given by its matrices, whose logical operators need dense elimination.
CSS_QUBITS = 50_000
LAYERS = 1_000  # This bounds the layers of a schedule.
SET_SIZE = 24  # This bounds --a-max, the faults in a trapping set.
ODD_CHECKS = 1_000  # This bounds --b-max, the odd checks of a trapping set.
WEIGHT = 12  # This bounds --w-max, the faults in an injected support.
OSD_DETECTORS = 50_000  # OSD holds two bits for each pair of detectors, which is then 630 MB a thread.
EXHAUSTIVE_ORDER = 30  # OSD-E tries 2^order answers, which then take some seconds.
LOGICAL_WEIGHT = 2 * WEIGHT  # This bounds the weight to which lets-logicals searches.
USUAL_STEPS = 10**10  # This is its default --budget.
DECODES = 1_024  # This bounds --repeats, the decodes of one support.
TAIL = 100  # This bounds how many iteration counts --tail lists.
ITERATIONS = 10**12  # This bounds each of those counts.
SHARDS = 100_000  # This bounds the N of --shard I/N.
TASKS = 100_000  # This bounds the tasks of a sweep.
# Splitting needs this much noise, and this high a rate, so that their products stay within floating point.
LEAST_NOISE, LEAST_RATE = 1e-100, 1e-280
THREADS = 1_024  # This bounds --threads.
RECORD_BYTES = 2**30  # This bounds one record of a stream, which a reader holds whole.
FILE_BYTES = 2**30  # This bounds an input file once it is unzipped.
# A symmetry group is held element by element, so these bound its order, and order × (faults + detectors). A
# larger group is not refused: a subgroup is used in its place.
GROUP_ORDER = 1_024
GROUP_CELLS = 2**25


def within(what: str, value: int, limit: int, least: int = 0) -> None:
    """Refuse a value unless `least <= value <= limit`. The message calls it `what`."""
    require(value >= least, f"{what} must be at least {least}, not {value}")
    require(value <= limit, f"{what} is {value:,}, past the limit of {limit:,}")


def precision(value: float) -> None:
    """Refuse a relative standard error that no run could aim for."""
    require(
        1e-6 <= value < 1, f"--precision is a relative error between 1e-6 and 1, such as 0.1, not {value}"
    )


def model_shape(detectors: int, faults: int, observables: int) -> None:
    """Refuse a model whose numbers of detectors, faults or observables are past the limits."""
    within("the number of detectors", detectors, DETECTORS)
    within("the number of faults", faults, FAULTS)
    within("the number of observables", observables, OBSERVABLES)
    within("faults × observables", faults * observables, OBSERVABLE_BITS)
