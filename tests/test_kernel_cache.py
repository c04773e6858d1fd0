import os
import subprocess
import sys

import numba
import pytest
from helpers import launch, pipe

SCRIPT = "import numpy as np; from demts.rowset import hash_rows as h; print(h(np.eye(2, dtype=int)))"


def run(home, **more):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(home)} | more
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True
    )
    return done.stdout, done.stderr


def test_a_cache_that_is_damaged_or_unwritable_costs_only_time(tmp_path):
    answer, warnings = run(tmp_path / "cache")
    (file,) = (path for path in (tmp_path / "cache").rglob("*") if path.is_file())
    written = file.stat().st_ino
    assert not warnings and run(tmp_path / "cache") == (answer, "") and file.stat().st_ino == written
    file.write_bytes(b"")
    again, warnings = run(tmp_path / "cache")
    assert again == answer and "damaged" in warnings and file.stat().st_size
    again, warnings = run(file)  # no folder can be made inside a file, even by root
    assert again == answer and "compiled in memory" in warnings


@pytest.mark.slow
def test_each_cpu_and_compiler_has_its_own_folder(tmp_path):
    assert run(tmp_path) == run(tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    folders = [path.name for path in (tmp_path / "demts").iterdir()]
    assert len(folders) == 2 and all(numba.__version__ in name for name in folders)


def test_vectors_follow_numbas_choice_of_features():
    script = "from demts.lanes import simd; print(simd.BYTES, simd._AVX2)"
    environment = os.environ | {"NUMBA_ENABLE_AVX": "0"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"32 False\n"


@pytest.mark.slow
def test_int16_gives_the_same_answers_without_avx():
    model = pipe("dem-build --code bb72 --rounds 1 --p 0.02")
    line = "monte-carlo --set arithmetic=int16 --max-errors 5 --shrink 0"
    process = launch(line, stdin=subprocess.PIPE, env=os.environ | {"NUMBA_ENABLE_AVX": "0"})
    assert process.communicate(model)[0] == pipe(line, model)
