"""One probability for each column of a matrix."""

from __future__ import annotations

import io

import numpy as np

from demts import text
from demts.errors import DemtsError, require
from demts.model.readers.arrays import is_array_file, read_array
from demts.model.readers.sparse import is_market, read_market, repeated_entry
from demts.sparse import Array


def read_priors(data: bytes, name: str | None = None) -> Array:
    """Read a flat array of priors from a file's bytes: an array, Matrix Market, or one row or column."""
    if is_array_file(data):
        array = read_array(data, name)
        return (array.toarray() if hasattr(array, "toarray") else array).astype(float).ravel()
    require(name is None, f"this file has no named arrays, so none is called {name!r}")
    if is_market(content := text.decode(data)):
        entries = read_market(content)
        require(1 in entries.shape, "priors need one row or one column, not {} × {}".format(*entries.shape))
        require(not (repeated := repeated_entry(entries)), f"{repeated}, so its prior is unclear")
        return entries.toarray().astype(float).ravel()
    rows, priors = list(text.table_rows(io.BytesIO(data))), []
    for line, cells in rows:
        require(
            len(rows) == 1 or len(cells) == 1, f"line {line}: expected one probability, with a decimal point"
        )
        for cell in cells:
            try:
                priors.append(float(cell))
            except ValueError:
                raise DemtsError(f"line {line}: {cell[:40]!r} is not a probability") from None
            require(
                0 <= priors[-1] < 0.5, f"line {line}: probabilities must lie in [0, 0.5), and {cell} does not"
            )
    return np.array(priors)
