"""A pandapower network as plain rows, from the object or from its JSON.

pandapower's own reader imports the modules that a file names. This one only ever parses JSON.
"""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import InputError, located, require_type
from gridrel.formats.files import json_value
from gridrel.formats.foreign.rows import Row, printable
from gridrel.formats.native.document import MAX_COMPONENTS

_RENAMED = {"b2b_vsc": "vsc_stacked", "bi_vsc": "vsc_bipolar"}
_IN_KILO = {"p_kw": "p_mw", "sn_kva": "sn_mva", "sn_hv_kva": "sn_hv_mva", "ps_kw": "ps_mw"}

VERSION_1 = (
    "this network is from pandapower 1.x, which counts in kW and with other signs; "
    "open it with a current pandapower (from_json, or convert_format) and save it again with to_json"
)


class Tables:
    """The network's name and its input tables. It remembers which tables were asked for."""

    def __init__(self, name: object, rows: Mapping[str, list[Row]]) -> None:
        if "bus" not in rows:
            raise InputError("this is not a pandapower network: it has no bus table")
        _refuse_version_1(rows)
        self.name = printable(name)
        self.rows = {_RENAMED.get(table, table): found for table, found in rows.items() if found}
        self._read: set[str] = set()

    def __getitem__(self, table: str) -> list[Row]:
        self._read.add(table)
        return self.rows.get(table, [])

    def unread(self) -> dict[str, list[Row]]:
        """Return the tables that nothing has asked for."""
        return {table: rows for table, rows in self.rows.items() if table not in self._read}


def _refuse_version_1(rows: Mapping[str, list[Row]]) -> None:
    for table in ("load", "gen", "sgen", "storage", "shunt", "ward", "trafo", "trafo3w", "impedance", "dcline"):
        for row in rows.get(table, [])[:1]:
            for old, new in _IN_KILO.items():
                # Converted networks can keep an sn_kva beside their p_mw.
                if old in row.values and not {new, "p_mw"} & row.values.keys():
                    raise InputError(f"{row.place}: {new} is missing, and {old} is there: {VERSION_1}")


def is_version_1(document: object) -> bool:
    """Say whether parsed JSON is a network as pandapower 1.x wrote it, with tables that name no class."""
    return isinstance(document, dict) and {"bus", "line", "ext_grid"} <= document.keys()


def tables_of_net(net: Any) -> Tables:
    """Return the tables of a ``pandapowerNet``, which is left as it is."""
    require_type(net, Mapping, "from_pandapower", "a pandapower network (gr.load reads its JSON file)")
    rows = {
        table: _rows(table, frame.index, list(frame.columns), frame.to_numpy(dtype=object))
        for table, frame in net.items()
        if isinstance(frame, pd.DataFrame) and _is_input(table)
    }
    return Tables(net.get("name"), rows)


def tables_of_json(text: str) -> Tables:
    """Return the tables in the text that ``pandapower.to_json`` writes."""
    document = json_value(text)
    net = document.get("_object", document) if isinstance(document, dict) else None
    net = json_value(net) if isinstance(net, str) else net
    if not isinstance(net, dict):
        raise InputError("this is not a pandapower network")
    rows = {
        table: _frame_rows(table, entry.get("_object"))
        for table, entry in net.items()
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame" and _is_input(table)
    }
    return Tables(net.get("name"), rows)


def _is_input(table: object) -> bool:
    return isinstance(table, str) and not table.startswith(("res_", "_"))


def _frame_rows(table: str, content: object) -> list[Row]:
    with located(f"table {printable(table)}"):
        frame = json_value(content) if isinstance(content, str) else content
    match frame:
        case {"columns": list(columns), "index": list(index), "data": list(cells)} if len(index) == len(cells):
            if all(isinstance(row, list) and len(row) == len(columns) for row in cells):
                return _rows(table, index, columns, cells)
        # pandas' other layout: a column at a time.
        case dict() if all(isinstance(column, dict) for column in frame.values()):
            keys = list(next(iter(frame.values()), {}))
            index = [int(key) if key.isdecimal() and len(key) < 19 else key for key in keys]
            return _rows(table, index, list(frame), ([c.get(key) for c in frame.values()] for key in keys))
    raise InputError(f"table {printable(table)}: its columns, index and data do not fit together")


def _rows(table: str, index: Sequence[Any], columns: Sequence[Any], cells: Iterable[Any]) -> list[Row]:
    table = printable(table)
    if len(index) > MAX_COMPONENTS:
        raise InputError(f"table {table}: {len(index):,} rows are over the limit of {MAX_COMPONENTS:,}")
    numbered = all(isinstance(label, numbers.Integral) for label in index)
    names = [str(column) for column in columns]
    return [
        Row(table, int(number), f"{table} {number}", dict(zip(names, map(_plain, row), strict=True)))
        for number, row in zip(index if numbered else range(len(index)), cells, strict=True)
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return None if value is pd.NA or value is pd.NaT else value


def position(row: Row) -> tuple[float | None, float | None]:
    """Return a bus's coordinates, from a GeoJSON point or from the ``x`` and ``y`` of pandapower 2."""
    point = row.values.get("geo")
    try:
        point = json_value(point) if isinstance(point, str) else point
    except InputError:
        return None, None
    match point.get("coordinates") if isinstance(point, dict) else [row.values.get(axis) for axis in "xy"]:
        case [int(x) | float(x), int(y) | float(y), *_] if abs(x) < 1e15 and abs(y) < 1e15:
            return float(x), float(y)
    return None, None
