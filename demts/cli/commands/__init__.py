"""A module for each command.

Each has a `SUMMARY`, `add_flags(parser)` and `run(edge, options)`. One that can run long also has `ADVICE` on
how to shorten it, and one whose flags set its memory has `MEMORY_ADVICE`. None imports numpy or numba until
it runs, so that `--help` and a bad flag answer at once.
"""

from demts.cli.commands import (
    cat,
    dem_build,
    floor,
    inject,
    lets_canon,
    lets_cycles,
    lets_expand,
    lets_logicals,
    lets_table,
    monte_carlo,
    replay,
    report,
    schedule,
    sweep,
)

COMMANDS = {
    "dem-build": dem_build,
    "lets-cycles": lets_cycles,
    "lets-expand": lets_expand,
    "lets-canon": lets_canon,
    "lets-logicals": lets_logicals,
    "inject": inject,
    "monte-carlo": monte_carlo,
    "floor": floor,
    "lets-table": lets_table,
    "demts-replay": replay,
    "demts-sweep": sweep,
    "demts-schedule": schedule,
    "demts-cat": cat,
    "demts-report": report,
}
