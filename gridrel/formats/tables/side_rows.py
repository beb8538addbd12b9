"""Rows that stand among the data and are none: totals and footnotes."""

import re
from collections.abc import Collection, Sequence

from gridrel.accents import as_known
from gridrel.formats.tables.cells import looks_numeric
from gridrel.formats.tables.headings import heading, is_counter, is_note, normalised
from gridrel.formats.tables.table import Row
from gridrel.wording import remark

_TOTAL = re.compile(
    r"(sub|grand)?(total[esi]?|totaal)|sum|summ[ea]|suma|somme|zwischensumme|(ins)?gesamt\w*|overall|average|σ"
    r"|итого|всего|razem|toplam|\w*[合总小]计"
)
_OF_WHAT = re.compile(
    r"all|the|of|sub|grand|system|grid|installed|peak|loads?|demand|generation|capacity|rating|length|power|[mg]w|km"
    r"|ac|dc|buses|units|generators|converters|lines"
)
_FOOTNOTE_MARK = re.compile(
    r"[*†‡§※¹²³⁴⁵⁶⁷⁸⁹]|[(\[]?(\d{1,2}|[a-z])[)\]]\s|(foot)?notes?\b|n\.?b[.:]"
    r"|(data )?(sources?|remarks?|quelle|注)\s*[:：]",
    re.IGNORECASE,
)


def mentions_total(label: str) -> bool:
    """Say whether a label could head a row of totals, as "Total north" and "All buses" could."""
    first, *others = words = normalised(label).split("_")
    return (
        "∑" in label or any(map(_TOTAL.fullmatch, words)) or (first == "all" and all(map(_OF_WHAT.fullmatch, others)))
    )


def is_only_total(label: str) -> bool:
    """Say whether a label can hardly be anything else, as "Total generation (MW)"."""
    words = [word for word in normalised(label).split("_") if not _OF_WHAT.fullmatch(word)]
    return bool(words) and all(map(_TOTAL.fullmatch, words))


def label_column(row: Row) -> str:
    """Return the column that says what a row is: its name, or else its first text, with notes last."""
    if row.has("name"):
        return "name"
    texts = (key for key in (*data_columns(row), *row.cells) if row.has(key) and isinstance(row.cells[key], str))
    return next((key for key in texts if not looks_numeric(row.cells[key])), "name")


def label_of(row: Row, column: str = "") -> str:
    """Return the text in a column, by default in that of the row's label."""
    return heading(row.cells.get(column or label_column(row), ""))


def data_columns(row: Row) -> list[str]:
    """Return the columns in which a row has a value, but for notes and row numbers."""
    return [column for column in row.cells if row.has(column) and not is_note(column) and not is_counter(column)]


def is_footnote(row: Row, column: str = "name", *, marked: bool = False) -> bool:
    """Say whether a row is a sentence where a name should be, if need be ``marked`` with the likes of * or "Note:".

    The commas of a marked one may have parted it into several cells.
    """
    label = label_of(row, column)
    words = len(label.split())
    has_mark = bool(_FOOTNOTE_MARK.match(label) and (words > 1 or re.search(r"[*†:：]\w", label)))
    is_sentence = words > 2 or label.endswith((":", "：", "。")) or (words > 1 and label.endswith("."))
    if not has_mark and (marked or not is_sentence):
        return False
    others = (row.cells[key] for key in data_columns(row) if key != column)
    return all(has_mark and isinstance(cell, str) and not looks_numeric(cell) for cell in others)


def leave_out(row: Row, column: str = "") -> None:
    """Say that a row of totals or a footnote is not read."""
    label = label_of(row, column)
    what = "the total of other rows" if mentions_total(label) and not _FOOTNOTE_MARK.match(label) else "a footnote"
    remark(f"{row.place}: left out, as {what}: {label[:60]!r}", stacklevel=3)


def without_side_rows(rows: Sequence[Row], known: Collection[str]) -> list[Row]:
    """Return the rows of a table about ``known`` components, without its totals, footnotes and empty rows."""
    kept = []
    for row in rows:
        column = label_column(row)
        if "name" in row.cells and as_known(heading(row.cells["name"]), known) in known:
            kept.append(row)
        elif is_only_total(label_of(row)) or is_footnote(row, column, marked=column != "name"):
            leave_out(row, column)
        elif data_columns(row):
            kept.append(row)
    return kept
