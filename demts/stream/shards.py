"""Checks that the shards in a stream add up to the whole of a run."""

from __future__ import annotations

from collections.abc import Collection
from itertools import islice

from demts.errors import DemtsError, require
from demts.stream.records import Part, Shard


def admit(part: Part, seen: set[Part]) -> None:
    """Add a part to `seen`. Refuse it if it is a repeat, or is from a run with other numbers of shards."""
    require(part not in seen, f"{part} is repeated")
    other = next(iter(seen), part)
    require(
        (part.expand.count, part.inject.count) == (other.expand.count, other.inject.count),
        f"{part} does not go with {other}: the numbers of shards differ",
    )
    seen.add(part)


def require_whole(parts: Collection[Part]) -> None:
    """Refuse these parts if any shard is missing. A stream with no parts holds the whole."""
    first = next(iter(parts), Part())
    n, m = first.expand.count, first.inject.count
    if 0 < len(parts) < n * m:
        every = (Part(Shard(i, n), Shard(j, m)) for i in range(n) for j in range(m))
        named = list(islice((str(part) for part in every if part not in parts), 5))
        more = n * m - len(parts) - len(named)
        raise DemtsError(
            f"missing {'; '.join(named)}{f' and {more} more' if more else ''}: cat all the shards together"
        )
