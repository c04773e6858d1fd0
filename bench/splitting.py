"""The CPU that `monte-carlo --split` takes, against what plain shots would need for the same precision."""

from __future__ import annotations

import sys
import time

import demts

PLAIN_SHOTS = 200_000


def main() -> None:
    """On the built-in gross code, or on a circuit with 12 rounds of Z memory."""
    model = demts.from_file(sys.argv[1], basis="z", rounds=12) if sys.argv[1:] else demts.from_code("bb144")
    list(demts.monte_carlo(demts.dem_build(model), max_shots=99))
    start = time.process_time()
    list(demts.monte_carlo(demts.dem_build(model), max_shots=PLAIN_SHOTS, shrink=0))
    each, start = (time.process_time() - start) / PLAIN_SHOTS, time.process_time()
    sets = demts.lets_expand(demts.lets_cycles(demts.dem_build(model)))
    injected = list(demts.inject(sets))
    injecting = time.process_time() - start
    (row,) = demts.floor(demts.monte_carlo(injected, split=True), [model.p])
    spent, precision = time.process_time() - start, row["total_stderr"] / row["total"]
    plain = each / row["total"] / precision**2
    print(
        f"{model.name}: {row['total']:.2e} ± {precision:.1%} in {spent:.0f} core-seconds, "
        f"{injecting:.0f} of them "
        f"before monte-carlo; plain shots, at {each * 1e6:.0f} µs each, need {plain:.0f}: "
        f"{plain / spent:.0f}x"
    )


if __name__ == "__main__":
    main()
