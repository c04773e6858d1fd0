"""Which demts this is."""

from functools import cache
from pathlib import Path

import xxhash

VERSION = "0.2.0"  # `--version` prints this, and each stream records it.


@cache
def build() -> str:
    """Give the version with a digest of the package's source, which tells two checkouts of it apart."""
    sources = (path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.rglob("*.py")))
    return f"{VERSION}+{xxhash.xxh32_hexdigest(''.join(sources).encode())}"
