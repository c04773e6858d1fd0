"""Sizes past which input is refused before anything is allocated for it."""

from demts.errors import require

DETECTORS = 1_000_000
FAULTS = 10_000_000
OBSERVABLES = 100_000
OBSERVABLE_BITS = 2**33  # faults × observables, which the decoders hold as a dense bit matrix
REPEATS = 1_000_000
OPERATIONS = 100_000_000  # targets in a circuit with its loops unrolled
NESTING = 64
QUBITS = 1_000_000
SITES = 10_000  # l·m of a bivariate bicycle code
CSS_QUBITS = 50_000  # whose logical operators are found by dense elimination
SET_SIZE = 24
ODD_CHECKS = 1_000
WEIGHT = 12
DECODES = 1_024  # of one support
SHARDS = 100_000
THREADS = 1_024
RECORD_BYTES = 2**30
FILE_BYTES = 2**30
GROUP_ORDER = 1_024
GROUP_CELLS = 2**25  # order × (faults + detectors): the group is held element by element


def within(what: str, value: int, limit: int, least: int = 0) -> None:
    require(value >= least, f"{what} must be at least {least}, not {value}")
    require(value <= limit, f"{what} is {value:,}, past the limit of {limit:,}")


def model_shape(detectors: int, faults: int, observables: int) -> None:
    within("the number of detectors", detectors, DETECTORS)
    within("the number of faults", faults, FAULTS)
    within("the number of observables", observables, OBSERVABLES)
    within("faults × observables", faults * observables, OBSERVABLE_BITS)
