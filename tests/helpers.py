"""Small models, brute-force oracles, and ways to run the commands."""

import io
import json
import re
import shlex
import subprocess
import sys
from collections import Counter
from functools import cache
from itertools import combinations
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import stim

import demts
from demts.cli.main import main
from demts.lanes.jobs import Jobs
from demts.model.orbits import members
from demts.model.syndromes import syndromes
from demts.running.engine import open_engine
from demts.sparse import Ragged

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
FIXTURES = ROOT / "tests" / "fixtures"
INPUTS = FIXTURES / "inputs"
SURFACE = ROOT / "data" / "surface3.stim"
SAMPLES = ROOT.parent / "shared" / "samples"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the third-party samples are not here")
ONE = demts.Context(1)
INJECT = "inject --decoder minsum --set max_iter=20"  # quick, and it fails on the small catalogue of `stages`


def sampling_only():
    """Within this, `--split` decodes no likeliest errors. They would give a small model's rate exactly."""
    return patch("demts.sampling.splitting.likeliest._MOST", 0)


@cache
def code(name="bb72", rounds=None):
    return demts.from_code(name, rounds=rounds)


def random_model(
    seed, faults=14, checks=10, degrees=(1, 2, 2, 3, 3, 4), copies=1, symmetry=True, p=(0.01, 0.1)
):
    """Random columns, each with `copies` cyclic shifts. Some have short orbits."""
    rng, lines = np.random.default_rng(seed), []
    for _ in range(faults):
        cells = {
            divmod(int(c), copies) for c in rng.choice(checks * copies, rng.choice(degrees), replace=False)
        }
        if copies % 2 == 0 and rng.random() < 0.2:
            cells |= {(row, (k + copies // 2) % copies) for row, k in cells}
        chance, flips = rng.uniform(*p), " L0" * (rng.random() < 0.4)
        shifts = {frozenset(row * copies + (k + s) % copies for row, k in cells) for s in range(copies)}
        lines += [
            f"error({chance}) {' '.join(f'D{d}' for d in shift)}{flips}"
            for shift in sorted(map(sorted, shifts))
        ]
    lines.append("logical_observable L0")
    return demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=0.01, rounds=3, symmetry=symmetry)


def shape_of(columns, faults):
    """(connected, elementary, leafless, b), straight from the definitions."""
    degree = Counter(check for fault in faults for check in columns[fault])
    reached, checks = {faults[0]}, set(columns[faults[0]])
    while joined := {f for f in faults if f not in reached and checks & set(columns[f])}:
        reached |= joined
        checks |= {check for fault in joined for check in columns[fault]}
    leafless = all(sum(degree[check] == 2 for check in columns[fault]) >= 2 for fault in faults)
    return (
        len(reached) == len(faults),
        max(degree.values(), default=0) <= 2,
        leafless,
        sum(d % 2 for d in degree.values()),
    )


def brute_force_sets(model, a_max, b_max, leaves=False):
    columns, found, elementary_sets = model.detectors.lists(), {}, [(f,) for f in range(model.num_faults)]
    for _ in range(2, a_max + 1):  # every subset of an elementary set is elementary
        grown = [(*s, f) for s in elementary_sets for f in range(s[-1] + 1, model.num_faults)]
        elementary_sets = []
        for faults in grown:
            connected, elementary, leafless, b = shape_of(columns, faults)
            elementary_sets += [faults] * elementary
            if connected and elementary and (leafless or leaves) and b <= b_max:
                found[faults] = b
    return found


def supports_of(sets, w_max):
    return sorted({s for faults in sets for w in range(1, w_max + 1) for s in combinations(faults, w)})


def catalogue(model, a_max=4, b_max=5, **options):
    return list(demts.lets_expand(demts.lets_cycles(demts.dem_build(model), a_max, b_max), **options))


def every_set(records):
    """Each member of each orbit with its b, checking the orbits' sizes on the way."""
    found = []
    for sets in (record for record in records if isinstance(record, demts.Sets)):
        rows, source = members(records[0].model.group.faults, sets.faults)
        assert np.array_equal(np.bincount(source), sets.orbit_size)
        found += zip(map(tuple, rows.tolist()), sets.b[source].tolist())
    return found


def decode(model, decoder, errors, keys=None, threads=2, seed=0):
    """The decoder's answers to these sets of faults, and which of them fail."""
    errors = errors if isinstance(errors, Ragged) else Ragged.from_lists(errors)
    with open_engine(model, decoder, seed, demts.Context(threads)) as engine:
        decoded = engine.decode(
            Jobs.of(syndromes(model, errors), np.arange(errors.size) if keys is None else keys)
        )
    return decoded, decoded.failed(model.flips(errors))


def same_results(one, other, but_corrections=False):
    fields = slice(4 if but_corrections else None)
    flat = ([c.lists() if isinstance(c, Ragged) else c.tolist() for c in d[fields]] for d in (one, other))
    return next(flat) == next(flat)


def with_corrections(jobs):
    return jobs._replace(wants_correction=np.ones(len(jobs.keys), bool))


def encoded(records):
    sink = io.BytesIO()
    demts.write(records, sink)
    return sink.getvalue()


def call(line, data=b""):
    """One command, in this process: its exit code and its stdout."""
    out = io.BytesIO()
    return main(shlex.split(line), io.BytesIO(data), out), out.getvalue()


def pipe(line, data=b""):
    for command in line.split("|"):
        status, data = call(command, data)
        assert status == 0, command
    return data


def row_at(stream, p):
    """The row of `floor` at this p, for an encoded stream."""
    return json.loads(pipe(f"floor --p {p} --format json", stream))[0]


def refusal(capfd, line, data=b""):
    """The one line with which a command refuses."""
    capfd.readouterr()
    status, out = call(f"{line} --quiet", data)
    message = capfd.readouterr().err
    assert status != 0 and message.count("\n") == 1, message
    assert not out or (out[1:8] == b"\xa6format" and b"\xa7trailer" not in out)
    return message


def blocks(page, language):
    """The fenced blocks of one language on a page of the manual."""
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.S | re.M)


def launch(line, **options):
    """One command, as a process of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([sys.executable, "-m", "demts", *shlex.split(line)], **options)
