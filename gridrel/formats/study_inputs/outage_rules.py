"""The rows of an outage table: which components each is for, and the data that it gives them."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.accents import as_known
from gridrel.equipment.block import Block
from gridrel.errors import InputError, collecting, raise_faults, suggestion
from gridrel.formats.native.component_rows import FIELDS, row_values
from gridrel.formats.study_inputs.outage_sets import OUTAGE_SETS
from gridrel.formats.tables.cells import trimmed
from gridrel.formats.tables.headings import squashed
from gridrel.formats.tables.sheet import Sheet
from gridrel.formats.tables.side_rows import without_side_rows
from gridrel.formats.tables.table import Row, Table, read_sheet, table_of
from gridrel.keys import keys_meant, with_stand_ins
from gridrel.model.bases import OUTAGE_FIELDS, Component, Fallible
from gridrel.model.components import KINDS
from gridrel.results import flat

_VARIETIES = {
    "construction": ("dc_line", ("overhead", "cable")),
    "technology": ("converter", ("vsc", "mmc", "lcc")),
}
_VALUES = with_stand_ins((*OUTAGE_FIELDS, "length_km"))
_COLUMNS = ("name", "kind", *_VARIETIES, *_VALUES)
_OF_THE_DESIGN = {name for fields in FIELDS.values() for name in fields if fields[name].metadata["role"] == "fault"}

# Each word for a group of components, and the fields that its members have.
_GROUPS: dict[str, dict[str, str]] = {
    **{kind: {"kind": kind} for kind, cls in KINDS.items() if issubclass(cls, Fallible)},
    **{word: {"kind": kind, field: word} for field, (kind, words) in _VARIETIES.items() for word in words},
}
_SPELLINGS = {
    squashed(spelling) + plural: word
    for spelling, word in {
        **{word: word for word in _GROUPS},
        "overhead line": "overhead",
        "DC cable": "cable",
        "DC/DC converter": "dcdc",
    }.items()
    for plural in ("", "s", "es")
}


@dataclass(frozen=True, eq=False)
class OutageRule:
    """``values`` are for every component whose fields are those in ``selects``."""

    place: str
    selects: Mapping[str, str]
    values: Mapping[str, Any]

    def matches(self, component: Component) -> bool:
        """Say whether the rule is for this component."""
        return all(getattr(component, field, None) == value for field, value in self.selects.items())

    @property
    def subject(self) -> str:
        """The name in quotes, or the narrowest word for the group."""
        return repr(self.selects["name"]) if "name" in self.selects else list(self.selects.values())[-1]


def is_named_set(source: object) -> bool:
    """Say whether a source is the name of a set from the papers."""
    return isinstance(source, str) and source.lower() in OUTAGE_SETS


def outage_rules(
    source: Any, names: Collection[str], models: Mapping[str, Block], faults: list[str]
) -> list[OutageRule]:
    """Return the rules of a named set, a DataFrame or a file, for grids with these names and models.

    The faults of its rows are added to ``faults``, and the rules of those rows have no values.
    """
    if is_named_set(source):
        return [OutageRule(source, _GROUPS[row.pop("kind")], row) for row in OUTAGE_SETS[source.lower()]()]
    table = table_of(_sheet(source), _COLUMNS, numeric=set(_VALUES) - {"outage_model"}, faults=faults)
    rows = without_side_rows(table.rows, names)
    if not rows:
        raise InputError(f"{table.place}: there are no rows under the header")
    faults += _column_faults(table)
    return _rules_of(replace(table, rows=rows), names, models, faults)


def _column_faults(table: Table) -> Iterator[str]:
    for column, unknown in zip(table.other_columns(_COLUMNS), table.unknown_columns(_COLUMNS), strict=True):
        if meant := _OF_THE_DESIGN & keys_meant(table.typed[column], (*_COLUMNS, *sorted(_OF_THE_DESIGN))):
            yield (
                f"{table.place}: {min(meant)} is not outage data, and belongs in the grid's own file; "
                "save an imported grid as a workbook or as TOML, and give it there"
            )
        else:
            yield unknown


def _sheet(source: Any) -> Sheet:
    if isinstance(source, pd.DataFrame):
        frame = flat(source).astype(object)
        rows = [frame.columns, *frame.where(frame.notna(), "").itertuples(index=False, name=None)]
        typed = [{at: trimmed(c) if isinstance(c, str) else c for at, c in enumerate(row)} for row in rows]
        lines = [(number, {at: c for at, c in row.items() if c != ""}) for number, row in enumerate(typed, -1)]
        return Sheet("the outage table (rows from 0)", "", [line for line in lines if line[1]], ",")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"outage data must be a file, a DataFrame or a set's name, not {repr(source)[:80]}")
    if not os.path.lexists(source):
        hint = suggestion(source, OUTAGE_SETS) or f"; the sets are {', '.join(OUTAGE_SETS)}"
        raise InputError(f"{source}: there is no such file or set of outage data{hint}")
    return read_sheet(Path(source), _COLUMNS)


def _rules_of(table: Table, names: Collection[str], models: Mapping[str, Block], faults: list[str]) -> list[OutageRule]:
    rules: dict[object, OutageRule] = {}
    unknown = table.other_columns(_COLUMNS)
    for row in (row for row in table.rows if row.line not in table.spoilt):
        values: dict[str, Any] = {}
        with collecting(faults):
            values = _values(row, models, is_whole=not any(map(row.has, unknown)))
        with collecting(faults):
            if not (selects := _selects(row, names)):
                if unknown and {"name", "kind"}.isdisjoint(table.columns):
                    continue
                raise InputError(f"{row.place}: give the name of a component, or a kind such as converter or cable")
            rule = OutageRule(row.place, selects, values)
            if (first := rules.setdefault(rule.subject, rule)) is not rule:
                raise InputError(f"{row.place}: {rule.subject} already has a row, at {first.place}")
    return list(rules.values())


def _selects(row: Row, names: Collection[str]) -> dict[str, str]:
    selects = {"name": row.name("name", known=names)} if row.has("name", known=names) else {}
    for column in filter(row.has, ("kind", *_VARIETIES)):
        typed = row.text(column)
        words = _VARIETIES[column][1] if column in _VARIETIES else tuple(_GROUPS)
        word = _SPELLINGS.get(squashed(typed), "")
        if word not in words:
            hint = suggestion(typed, words)
            raise InputError(f"{row.place}: {column} must be one of {', '.join(words)}, not {typed!r}{hint}")
        if any(selects.setdefault(field, value) != value for field, value in _GROUPS[word].items()):
            raise InputError(f"{row.place}: {column} {typed!r} does not go with the rest of the row")
    return selects


def _values(row: Row, models: Mapping[str, Block], *, is_whole: bool) -> dict[str, Any]:
    """Return a row's outage data. Of a row that is not read whole, only the faults of its cells count."""
    values, faults, _ = row_values(row, "dc_line", _VALUES, {"outage_model": models})
    raise_faults(faults)
    if not is_whole:
        return {}
    if isinstance(block := row.cells.get("outage_model"), Block):
        values["outage_model"] = block
    elif "outage_model" in values:
        if (model := as_known(values["outage_model"], models)) not in models:
            hint = suggestion(model, models) or "; a DataFrame can hold the block itself"
            raise InputError(f"{row.place}: the grid has no equipment model called {model!r}{hint}")
        values["outage_model"] = models[model]
    if not values:
        raise InputError(f"{row.place}: there is no outage data; unavailability 0 says that it never fails")
    return values
