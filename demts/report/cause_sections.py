"""The causes of the rate as tables, for text and for the page."""

from __future__ import annotations

from demts.analysis.causes import NO_CIRCUIT, Causes
from demts.analysis.rates import Blame
from demts.report.sections import Column, Section, count, percent, share_text, table
from demts.rows import Row
from demts.stream.records import BLAMES

BLAME_WORDS = dict(zip(BLAMES, ("no answer", "less likely answer", "as likely answer")))
_LISTED = 20  # So many cores or gates fit on a screen.
_FEW_CORES = 100  # With fewer, a share of a few percent can be missed altogether.
_SHARE: list[Column] = [("share", "total_share", percent), ("± stderr", "total_share_stderr", percent)]
_BUDGET: list[Column] = [
    *_SHARE,
    ("share of faults", "noise_share", percent),
    ("slope", "slope", "{:.3f}".format),
    ("± stderr", "slope_stderr", "{:.3f}".format),
    ("share of slope", "slope_share", percent),
]
_MIXTURE: list[Column] = [
    ("cores", "cores", count),
    ("explained", "explained", "{:.0%}".format),
    *((words, f"blame_{name}", "{:.0%}".format) for name, words in BLAME_WORDS.items()),
]
TOPOLOGY: Column = ("topology", "topology", lambda name: name if len(name) <= 44 else f"{name[:41]}...")
_SHAPE: Column = ("shape", "shape", lambda name: name.replace("_", "-"))
_COLUMNS: dict[str, list[Column]] = {
    "core": [
        ("weight", "weight", str),
        ("b", "b", str),
        _SHAPE,
        TOPOLOGY,
        *_SHARE,
        *_MIXTURE,
        ("with rivals", "joined", str),
    ],
    "shape": [("weight", "weight", str), _SHAPE, *_SHARE, *_MIXTURE],
    "window": [
        ("window", "window", str),
        ("commits rounds", "first_round", str),
        ("to", "last_round", str),
        *_SHARE,
        *_MIXTURE,
    ],
    "origin": [("origin", "origin", str), *_BUDGET],
    "round": [("round", "round", str), *_BUDGET],
    "step": [("step", "step", str), ("gates", "gates", count), *_BUDGET],
    "gate": [("gate", "gate", str), ("step", "step", str), ("gates alike", "gates", count), *_BUDGET],
}


def blame_section(blames: dict[str, Blame], heading: str) -> list[Section]:
    """Give a table with a row for each known blame. The keys name the rows, under this heading."""
    rows: list[Row] = [
        {"name": name, "lightest_logical": blame.lightest_logical}
        | {kind: share_text(share.mean, share.stderr) for kind, share in blame.shares.items()}
        for name, blame in blames.items()
        if blame.shares
    ]
    columns: list[Column] = [
        (heading, "name", str),
        *((words, kind, str) for kind, words in BLAME_WORDS.items()),
        ("lightest logical", "lightest_logical", str),
    ]
    return [table("Blame", columns, rows)] if rows else []


def cause_section(causes: Causes, by: str, top: int | None = None) -> Section:
    """Give one table of causes, with at most `top` cores or gates."""
    rows = causes.rows(by)
    title = f"Shares of the rate at p = {causes.p:g} by {by}, from {causes.faults.size:,} cores"
    if causes.model.circuit is None and by not in ("core", "shape", "window"):
        return Section(title, notes=[NO_CIRCUIT])
    top = (top or _LISTED) if by in ("core", "gate") else len(rows)
    shown = [
        row | {"joined": f"({row['joined_a']},{row['joined_b']})" if row.get("rivals") else None}
        for row in rows[:top]
    ]
    notes = []
    if rest := rows[top:]:
        share = sum(row["total_share"] for row in rest)
        notes.append(f"{len(rest):,} more, with {share:.1%} in all, are not shown")
    if causes.faults.size < _FEW_CORES:
        notes.append(
            "with so few cores a share is rough, and a small one may be missed: raise monte-carlo --shrink"
        )
    return table(title, _COLUMNS[by], shown, notes)


def cause_sections(causes: Causes, by: str, top: int | None) -> list[Section]:
    """Give the table that was asked for, and those that help to read it."""
    beside = {"core": ["shape"], "origin": ["step", "gate"] if causes.model.circuit else []}.get(by, [])
    beside += ["window"] * (by == "core" and causes.window is not None)
    return [
        cause_section(causes, by, top),
        *(cause_section(causes, other, top or 8) for other in beside),
    ]
