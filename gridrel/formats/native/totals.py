"""Telling the totals and footnotes in a grid's tables from its components."""

import dataclasses
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress

from gridrel.accents import as_known
from gridrel.errors import InputError
from gridrel.formats.native.component_rows import FIELDS, is_required
from gridrel.formats.tables import side_rows
from gridrel.formats.tables.headings import heading
from gridrel.formats.tables.table import Row, Table
from gridrel.model.components import KINDS, bus_fields
from gridrel.wording import remark


def only_components(tables: Mapping[str, Table], *, saved: bool) -> dict[str, Table]:
    """Return the tables of components without their totals and footnotes.

    In tables that gridrel may have ``saved``, a doubtful row may well be a component, so it stays, with a warning.
    """
    attached: dict[str, set[str]] = defaultdict(set)
    for kind, table in tables.items():
        for column, bus_kind in bus_fields(KINDS[kind]).items():
            # A row of totals may have its label, or a dash, in the column of a bus.
            named = (row for row in table.rows if "name" in row.cells and column in row.cells)
            attached[bus_kind] |= {heading(row.cells[column]) for row in named}
    return {kind: _Sifter(kind, table, attached[kind], saved).sifted() for kind, table in tables.items()}


@dataclasses.dataclass
class _Sifter:
    kind: str
    table: Table
    attached: Collection[str]
    saved: bool

    def sifted(self) -> Table:
        if "name" not in self.table.columns:
            return self.table
        rows = [row for at, row in enumerate(self.table.rows) if self._is_component(at, row)]
        return dataclasses.replace(self.table, rows=rows)

    def _is_component(self, at: int, row: Row) -> bool:
        name, label = heading(row.cells.get("name", "")), side_rows.label_of(row)
        if name in self.attached or (self.saved and name and not row.has("name")):
            return True
        if not any(map(str.isalpha, name)) and not side_rows.data_columns(row):
            # A row number with nothing after it, or a rule of dashes.
            return False
        is_total = side_rows.mentions_total(label) if row.has("name") else side_rows.is_only_total(label)
        is_footnote = side_rows.is_footnote(row)
        if not (is_total or is_footnote) or as_known(name, self.attached) in self.attached:
            return True
        required = (field.name for field in FIELDS[self.kind].values() if is_required(field))
        is_whole = all(column in row.cells if self.saved else row.has(column) for column in required)
        is_bus, is_sum = self.kind.endswith("_bus"), is_total and self._is_sum(at)
        is_only_total = side_rows.is_only_total(label)
        is_likely = is_bus or is_sum or is_only_total
        if is_whole and (not is_bus or (self.saved and not (is_sum and is_only_total))):
            if is_likely:
                doubt = f"{label[:60]!r} looks like a {'footnote' if is_footnote else 'total'}"
                remark(f"{row.place}: {doubt}, but is read as a component; if it is none, delete it")
            return True
        if is_likely or is_footnote or not any(map(row.has, bus_fields(KINDS[self.kind]))):
            side_rows.leave_out(row)
            return False
        return True

    def _is_sum(self, at: int) -> bool:
        """Say whether a row's power is that of the rows above it, of those below it, or of both."""
        for values, running in self._powers:
            own = running[at + 1] - running[at]
            above, below = running[at], running[-1] - running[at] - own
            if values[at] and any(math.isclose(values[at], s, rel_tol=1e-3) for s in (above, below, above + below)):
                return True
        return False

    @functools.cached_property
    def _powers(self) -> list[tuple[list[float], list[float]]]:
        """Each column in MW, with its running sum over the rows that are not plainly totals."""
        counted = [not side_rows.is_only_total(side_rows.label_of(row)) for row in self.table.rows]
        columns = (column for column in self.table.columns if column in FIELDS[self.kind] and column.endswith("_mw"))
        powers = [[_number(row, column) for row in self.table.rows] for column in columns]
        return [
            (values, [0.0, *itertools.accumulate(v * c for v, c in zip(values, counted, strict=True))])
            for values in powers
        ]


def _number(row: Row, column: str) -> float:
    with suppress(InputError):
        return row.number(column)
    return 0.0
