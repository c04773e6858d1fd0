"""Plain Monte Carlo results, for `sinter plot` and `sinter combine`."""

from __future__ import annotations

import json
from collections.abc import Iterable

import msgpack
import xxhash

from demts.report.formats import as_csv
from demts.stream.records import Header, Shots
from demts.stream.values import to_plain

_FIELDS = ["shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts"]


def sinter_csv(header: Header, timed: Iterable[tuple[Shots, float]]) -> str:
    """sinter adds up the rows that share a strong_id.

    A row counts its own seed once, so a repeat shows as 2.
    """
    model, decoder, rows = header.model, str(header.decoder), []
    task = (
        model.detectors,
        model.observables,
        model.probability,
        model.circuit,
        header.decoder,
        header.identity,
        # A task that has only a circuit keeps the id that earlier releases gave it.
        *filter(None, [header.given if model.believed or model.circuit is None else None]),
    )
    for shots, seconds in timed:
        facts = {"model": model.name, "p": shots.p, "prior_p": model.p, "rounds": model.rounds}
        if model.believed:
            facts |= {"prior_p": None, "believed": model.believed.name}
        metadata = json.dumps(facts)
        seed = header.samplings[shots.run].seed if shots.seed is None else shots.seed
        rows.append(
            {
                "shots": shots.shots,
                "errors": shots.errors,
                "discards": 0,
                "seconds": float(f"{seconds:.3g}") or 0,
                "decoder": decoder,
                "strong_id": xxhash.xxh3_128_hexdigest(
                    msgpack.packb(to_plain((*task, shots.of_circuit, metadata)))
                ),
                "json_metadata": metadata,
                "custom_counts": json.dumps({f"seed {seed}, pass {shots.run}": 1}),
            }
        )
    return "".join(as_csv(rows, _FIELDS))
