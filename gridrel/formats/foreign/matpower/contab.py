"""MATPOWER's table of changes (``contab`` or ``chgtab``) as a list of contingencies."""

import functools
import re
from collections import defaultdict
from pathlib import Path

from gridrel.errors import InputError, located
from gridrel.formats.foreign.matpower.case import MISLEADING_NAME, Case
from gridrel.formats.foreign.matpower.constants import CONSTANTS, OUTPUTS
from gridrel.formats.foreign.matpower.script import Script
from gridrel.formats.foreign.matpower.syntax import Assignment, text_of
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.rows import Names, Row, read_each
from gridrel.model.components import ACLine, Generator
from gridrel.model.grid import Grid
from gridrel.wording import remark

_COLUMNS = ("label", "probability", "table", "row", "column", "type of change", "value")
_TABLES = {CONSTANTS["CT_TGEN"]: "gen", CONSTANTS["CT_TBRCH"]: "branch"}
_AREAS = {CONSTANTS["CT_TAREAGEN"]: "gen", CONSTANTS["CT_TAREABRCH"]: "branch"}
_OTHER_TABLES = {
    CONSTANTS[name]: what
    for what, names in {
        "buses": ("CT_TBUS", "CT_TAREABUS"),
        "loads": ("CT_TLOAD", "CT_TAREALOAD"),
        "costs": ("CT_TGENCOST", "CT_TAREAGENCOST"),
    }.items()
    for name in names
}
_COLUMN_NAMES = {
    table: {number: name for name, number in OUTPUTS[function].items()}
    for table, function in (("gen", "idx_gen"), ("branch", "idx_brch"))
}
_ENDS = {"gen": ("bus",), "branch": ("fbus", "tbus")}
_STAND_IN = re.compile(r".*\.(infeed|infinite)(~\d+)?|gendc\d+.*")
_ROUNDING_MW = 1e-9
_COVERED = "a contingency sets BR_STATUS or GEN_STATUS to 0, or lowers PMAX"


def read_contab(path: Path, grid: Grid) -> list[dict[str, float]]:
    """Return one contingency for each label of a table of changes, as names with the capacity left to them."""
    text, _ = text_of(path)
    with located(path):
        table = _table(Script(text))
    rows = [
        Row("chgtab", n, f"{path}: line {line}: row {n} of {table.name}", dict(zip(_COLUMNS, values, strict=True)))
        for n, (values, line) in enumerate(zip(table.value.rows, table.value.lines, strict=True), 1)
    ]
    case_rows = _CaseRows(grid, path.parent)
    by_label: defaultdict[int, _Contingency] = defaultdict(_Contingency)
    read_each(rows, lambda row: by_label[row.whole("label")].apply(row, case_rows))
    contingencies = [contingency.left for contingency in by_label.values()]
    if any(row.any_set("probability") for row in rows):
        remark(f"{path}: the table's probabilities are not used; those of the grid's outage data are", stacklevel=3)
    if any(0 < share < 1 and grid[name].p_mw for left in contingencies for name, share in left.items()):
        remark(f"{path}: a lower PMAX lowers the unit's schedule in proportion, while MATPOWER keeps PG", stacklevel=3)
    return contingencies


def _table(script: Script) -> Assignment:
    variables = script.variables
    named = [name for name in variables if name.rpartition(".")[2].lower() in ("chgtab", "contab")]
    wide = [name for name in variables if script.knows(name) and _width(script.table(name)) == len(_COLUMNS)]
    found = [script.output] if script.output in variables else named or wide
    if not found:
        for name in (script.output, *variables):
            script.require_known(name)
    if len(found) != 1:
        cause = f"both {found[0]} and {found[1]} could be it" if found else "there is none"
        raise InputError(f"a list of contingencies needs one table of changes, such as chgtab, and {cause}")
    table = script.table(found[0])
    if not table.value.rows:
        raise InputError(f"line {table.line}: there are no contingencies in {table.name}")
    for row, line in zip(table.value.rows, table.value.lines, strict=True):
        if len(row) != len(_COLUMNS):
            raise InputError(
                f"line {line}: this row of {table.name} has {len(row)} values, and needs 7: {', '.join(_COLUMNS)}"
            )
    return table


def _width(table: Assignment) -> int:
    return len(table.value.rows[0]) if table.value.rows else 0


class _CaseRows:
    """Finds the components that a case's rows became.

    A branch's name holds its row. A generator's may come from ``gen_name`` instead, and the grid keeps neither
    that table nor the areas, so these are looked up in the case if it lies beside the table of changes.
    """

    def __init__(self, grid: Grid, folder: Path) -> None:
        self._grid = grid
        self._path = folder / f"{Path(grid.name).name}.m"
        self._units = {unit.name: unit for unit in grid if isinstance(unit, Generator)}

    def at(self, table: str, row: int) -> list[Generator | ACLine]:
        """Return the component of a row, or those of all rows for row 0."""
        components = self._generators if table == "gen" else self._branches
        if row in components:
            return [components[row]]
        if row == 0 and components:
            return list(components.values())
        why = "became a load" if table == "gen" else "was left out"
        raise InputError(
            f"the grid has nothing from row {row} of {table}: its case has no such row, or that {why}, "
            "or the grid is not from a MATPOWER case"
        )

    def in_area(self, table: str, area: int) -> list[Generator | ACLine]:
        """Return the generators in an area, or the branches with an end in it."""
        if self._case is None:
            raise InputError(f"the grid does not keep the areas of its buses; {self._advice}")
        buses = {bus.values["bus_i"] for bus in self._case.rows("bus", Omissions()) if bus.values["area"] == area}
        rows = [r for r in self._case.rows(table, Omissions()) if any(r.values[end] in buses for end in _ENDS[table])]
        if not rows:
            raise InputError(f"area {area} has no row of {table}")
        return [component for row in rows for component in self.at(table, row.number)]

    @property
    def _advice(self) -> str:
        return f"put the case that it was read from, {self._path.name!r}, beside this file"

    @functools.cached_property
    def _branches(self) -> dict[int, ACLine]:
        lines: dict[int, ACLine] = {}
        for line in self._grid:
            # The importer adds ~2 where a bus or a generator has the name already.
            found = re.fullmatch(r"branch([1-9][0-9]{0,9})(~\d+)?", line.name)
            if found and isinstance(line, ACLine) and lines.setdefault(int(found[1]), line) is not line:
                raise InputError(f"both {lines[int(found[1])].name!r} and {line.name!r} could be a row of branch")
        return lines

    @functools.cached_property
    def _generators(self) -> dict[int, Generator]:
        if self._case is not None:
            names = _gen_names(self._case)
        else:
            names = [name for name in self._units if not _STAND_IN.fullmatch(name)]
            numbered = all(name == f"gen{row}" for row, name in enumerate(names, 1))
            if not numbered or MISLEADING_NAME in self._grid.description:
                raise InputError(f"the names of the grid's generators do not tell their rows; {self._advice}")
        return {row: self._units[name] for row, name in enumerate(names, 1) if name in self._units}

    @functools.cached_property
    def _case(self) -> Case | None:
        """The case that has the grid's name, if its generators are the grid's, in the same order."""
        try:
            case = Case(self._path)
            names = _gen_names(case)
        except InputError:
            return None
        known = set(names)
        units = [name for name in self._units if name in known or not _STAND_IN.fullmatch(name)]
        shared = [name for name in names if name in self._units]
        # Generators that were added to the grid come last.
        return case if "bus" in case and shared and shared == units[: len(shared)] else None


def _gen_names(case: Case) -> list[str]:
    """Return the name that the importer gives to each row of ``gen``."""
    unheard = Omissions()
    buses, units = case.rows("bus", unheard), case.rows("gen", unheard)
    given = case.names("gen", len(units), unheard)
    names = Names([*case.names("bus", len(buses), unheard), *given])
    return [names.of(name, row.label) for name, row in zip(given, units, strict=True)]


class _Contingency:
    """The changes of one label. As in MATPOWER's ``apply_changes``, each acts on the outcome of those before it."""

    def __init__(self) -> None:
        self._shares: dict[str, float] = {}
        self._out: dict[str, float] = {}

    @property
    def left(self) -> dict[str, float]:
        """The capacity left to each component that changes."""
        return self._shares | self._out

    def apply(self, change: Row, case_rows: _CaseRows) -> None:
        """Add an outage or a derating, and refuse any other change."""
        code = change.whole("table")
        if code in _OTHER_TABLES:
            raise InputError(f"a change of {_OTHER_TABLES[code]} is not an outage; {_COVERED}")
        if not (table := _TABLES.get(code) or _AREAS.get(code)):
            raise InputError(f"table is {code}, which is not one of MATPOWER's, such as CT_TGEN or CT_TBRCH")
        column = _COLUMN_NAMES[table].get(change.whole("column"), f"column {change.whole('column')}")
        if column not in ("BR_STATUS", "GEN_STATUS", "PMAX"):
            raise InputError(f"a change of {column} in {table} is not an outage; {_COVERED}")
        for component in (case_rows.in_area if code in _AREAS else case_rows.at)(table, change.whole("row")):
            name = component.name
            if isinstance(component, Generator) and column == "PMAX":
                max_p_mw = _changed(change, self._shares.get(name, 1.0) * component.max_p_mw)
                self._shares[name] = _derated(component, max_p_mw)
                continue
            status = _changed(change, float(component.in_service and name not in self._out))
            # MATPOWER takes a generator as out at 0 or less, and a branch only at 0.
            if status > 0 or (status < 0 and table == "branch"):
                raise InputError(f"{column} of {name!r} becomes {status:g}, which is not an outage; {_COVERED}")
            self._out[name] = 0.0


def _changed(change: Row, old: float) -> float:
    kind, value = change.whole("type of change"), change.real("value")
    results = {CONSTANTS["CT_REP"]: value, CONSTANTS["CT_REL"]: old * value, CONSTANTS["CT_ADD"]: old + value}
    if kind not in results:
        raise InputError(f"type of change must be CT_REP, CT_REL or CT_ADD (1, 2 or 3), not {kind}")
    return results[kind]


def _derated(unit: Generator, max_p_mw: float) -> float:
    """Return the share of a unit that has this highest output."""
    if max_p_mw == unit.max_p_mw:
        return 1.0
    if not -_ROUNDING_MW < max_p_mw < unit.max_p_mw:
        raise InputError(f"PMAX of {unit.name!r} goes from {unit.max_p_mw:g} to {max_p_mw:g} MW, which is no derating")
    is_left = max_p_mw > _ROUNDING_MW
    if unit.max_consumption_mw or (unit.min_p_mw and is_left):
        raise InputError(f"{unit.name!r} has a PMIN, which a derating would scale along with PMAX")
    return max_p_mw / unit.max_p_mw if is_left else 0.0
