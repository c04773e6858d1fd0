"""The causes of the rate as tables, for text and for the page."""

from __future__ import annotations

from demts.report.causes import NO_CIRCUIT, Causes
from demts.report.sections import Column, Section, count, percent, share_text, table
from demts.rows import Row
from demts.stream.records import BLAMES

BLAME_WORDS = dict(zip(BLAMES, ("no answer", "less likely answer", "as likely answer")))
LISTED = 20
_SHARE: list[Column] = [("share", "total_share", percent), ("± stderr", "total_share_stderr", percent)]
_BUDGET: list[Column] = [
    *_SHARE,
    ("share of faults", "noise_share", percent),
    ("slope", "slope", "{:.3f}".format),
    ("± stderr", "slope_stderr", "{:.3f}".format),
    ("share of slope", "slope_share", percent),
]
_SLOPE_NOTE = (
    "slope: d ln(rate) / d ln(this noise), from the cores; 1% less of it lowers the rate by about so many %"
)
_MIXTURE: list[Column] = [
    ("cores", "cores", count),
    ("explained", "explained", "{:.0%}".format),
    *((words, f"blame_{name}", "{:.0%}".format) for name, words in BLAME_WORDS.items()),
]
_SHAPE: Column = ("shape", "shape", lambda name: name.replace("_", "-"))
_COLUMNS: dict[str, list[Column]] = {
    "core": [
        ("weight", "weight", str),
        ("b", "b", str),
        _SHAPE,
        ("topology", "topology", lambda name: name if len(name) <= 44 else f"{name[:41]}..."),
        *_SHARE,
        *_MIXTURE,
        ("with rivals", "joined", str),
    ],
    "shape": [("weight", "weight", str), _SHAPE, *_SHARE, *_MIXTURE],
    "origin": [("origin", "origin", str), *_BUDGET],
    "round": [("round", "round", str), *_BUDGET],
    "step": [("step", "step", str), ("gates", "gates", count), *_BUDGET],
    "gate": [("gate", "gate", str), ("step", "step", str), ("gates alike", "gates", count), *_BUDGET],
}
_NOTES = {
    "core": [
        "with rivals: the class (a,b) of one core with the faults that the decoder chose or wavered over"
    ],
    "origin": [
        "a core's share goes equally to its faults; share of faults: of all that occur, failing or not",
        _SLOPE_NOTE,
    ],
}


def blame_section(rows: list[Row], first: Column, title: str = "Blame") -> list[Section]:
    """From `floor`'s rows, each named by the first column."""
    blamed = (row for row in rows if row.get("blame_ambiguous") is not None)
    shown = [row | {name: share_text(row, f"blame_{name}") for name in BLAMES} for row in blamed]
    columns: list[Column] = [first, *((words, name, str) for name, words in BLAME_WORDS.items())]
    notes = [
        "a wrong answer is weighed against the true error where the two differ by a logical error",
        "no answer, or a less likely one: a likelier one was there, but the likeliest may be wrong too",
        "as likely answer: a decoder that always finds the likeliest error would be misled too, ties aside",
    ]
    if any(row["lightest_logical"] for row in shown):
        columns.append(("lightest logical", "lightest_logical", str))
        notes.append("lightest logical: the fewest faults in a logical error met, which bounds the distance")
    return [table(title, columns, shown, notes)] if shown else []


def cause_section(causes: Causes, by: str, top: int | None = None, leads: bool = False) -> Section:
    rows, title = (
        causes.rows(by),
        f"Shares of the rate at p = {causes.p:g} by {by}, from {causes.faults.size:,} cores",
    )
    if causes.model.circuit is None and by not in ("core", "shape"):
        return Section(title, notes=[NO_CIRCUIT])
    top = (top or LISTED) if by in ("core", "gate") else len(rows)
    shown = [
        row | {"joined": f"({row['joined_a']},{row['joined_b']})" if row.get("rivals") else None}
        for row in rows[:top]
    ]
    notes = list(_NOTES.get(by, []) if by != "core" or causes.rivals is not None else [])
    if by in ("round", "step", "gate") and leads:
        notes.append(_SLOPE_NOTE)
    if rest := rows[top:]:
        notes.insert(
            0, f"{len(rest):,} more, with {sum(row['total_share'] for row in rest):.1%} in all, are not shown"
        )
    if causes.faults.size < 100:
        notes.append(
            "with so few cores a share is rough, and a small one may be missed: raise monte-carlo --cores"
        )
    return table(title, _COLUMNS[by], shown, notes)


def cause_sections(causes: Causes, by: str, top: int | None) -> list[Section]:
    """The table asked for, and those that help to read it."""
    beside = {"core": ["shape"], "origin": ["step", "gate"] if causes.model.circuit else []}.get(by, [])
    return [
        cause_section(causes, by, top, leads=True),
        *(cause_section(causes, other, top or 8) for other in beside),
    ]
