"""From a case's file, or MatACDC's pair of files, to a grid."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from gridrel.errors import InputError, located
from gridrel.formats.foreign.draft import Draft, no_limit_mw
from gridrel.formats.foreign.import_options import ImportOptions
from gridrel.formats.foreign.matpower.ac_tables import ACTables
from gridrel.formats.foreign.matpower.case import Case
from gridrel.formats.foreign.matpower.columns import MATPOWER, POLE_BY_POLE, POWER_MODELS
from gridrel.formats.foreign.matpower.dc_tables import DCTables
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.rows import Names, Row, printable, read_each
from gridrel.model.grid import Grid
from gridrel.wording import term

_POWERS = ("Pd", "Gs", "Pg", "Pf", "Pdc", "P_g")
_HARMLESS = (
    *("cost of a generator", "cost of a dcline"),
    *("line of code that changes no table", "variable outside the case's structure"),
    *(f"row of the table {name}" for name in ("areas", "gentype", "genfuel", "branch_name", "inertia_constants")),
    *(f"value in the column {name!r} of busdc" for name in ("area", "zone")),
)


def read_matpower(path: Path, options: ImportOptions) -> Grid:
    """Return the grid of a MATPOWER, PowerModelsACDC, PGLib-HVDC or MatACDC case."""
    omissions = Omissions(_HARMLESS)
    dc_case = Case(path)
    ac_case = _ac_case(dc_case, options.ac_file, omissions)
    rows = {table: ac_case.rows(table, omissions) for table in MATPOWER}
    rows |= {table: (dc_case if table in dc_case else ac_case).rows(table, omissions) for table in POWER_MODELS}
    bus_names, gen_names = (ac_case.names(table, len(rows[table]), omissions) for table in ("bus", "gen"))
    powers = (row.values.get(power) for row in itertools.chain(*rows.values()) for power in _POWERS)
    demands = (row.values["Pmin"] for row in rows["gen"] if _only_consumes(row))
    draft = Draft(options, omissions, Names([*bus_names, *gen_names]), no_limit_mw([*powers, *demands]))
    _expect_added_columns(omissions)

    base_mva = ac_case.scalar("baseMVA")
    ac = ACTables(draft, base_mva)
    read_each(rows["bus"], lambda row: ac.read_bus(row, bus_names[row.number - 1]))
    read_each(rows["gen"], ac.survey_gen)
    read_each(rows["gen"], lambda row: ac.read_gen(row, gen_names[row.number - 1]))
    read_each(rows["branch"], ac.read_branch)
    read_each(rows["pst"], ac.read_pst)
    read_each(rows["sssc"], ac.read_sssc)
    dc = DCTables(draft, dc_case, rows, ac.buses, base_mva)
    read_each(rows["busdc"], dc.read_bus)
    read_each(rows["convdc"], dc.read_converter)
    read_each(rows["branchdc"], dc.read_branch)
    read_each(rows["gendc"], dc.read_generator)
    dc.finish_neutrals()
    read_each(rows["dcline"], ac.read_dcline)

    cases = dict.fromkeys([dc_case, ac_case])
    for case in cases:
        case.count_unread(omissions)
    with located(path):
        return draft.finish(printable(path.stem), " with ".join(printable(case.path.name) for case in cases))


def _only_consumes(gen: Row) -> bool:
    return isinstance(highest := gen.values["Pmax"], float) and highest <= 0


def _expect_added_columns(omissions: Omissions) -> None:
    """PowerModelsMCDC's columns and ``Pacset`` are read, though they are not among the usual ones."""
    for table, column in itertools.product(("convdc", "branchdc"), ("Pacset", *POLE_BY_POLE)):
        omissions.withdraw(f"value in the column {column!r} of {table}")


def _ac_case(case: Case, ac_file: Path | None, omissions: Omissions) -> Case:
    if "bus" in case:
        if ac_file is not None:
            raise InputError(f"{case.path}: {term('ac_file')} goes with a MatACDC DC file, and this file has AC buses")
        return case
    if "busdc" not in case:
        raise InputError(f"{case.path}: this is not a MATPOWER or MatACDC case: it has no bus or busdc table")
    if ac_file is not None:
        partner = Case(Path(ac_file))
        if not _is_ac_only(partner):
            raise InputError(f"{ac_file}: {term('ac_file')} must be a case with a bus table and no DC grid")
        return partner
    partners = list(itertools.islice(_partners(case), 2))
    if len(partners) != 1:
        found = " and ".join(partner.path.name for partner in partners)
        raise InputError(
            f"{case.path}: this file has only the DC grid; name its AC case with {term('ac_file')}. "
            f"{f'Both {found} would fit' if found else 'No file beside it fits'}"
        )
    omissions.assume(what := f"AC case: {partners[0].path.name!r}, found beside the file")
    omissions.advise(what, "ac_file", "names another")
    return partners[0]


def _partners(case: Case) -> Iterator[Case]:
    """Yield the AC cases beside a DC case that fit it: those named like it if there are any, or else all."""
    stem = case.path.stem.lower()
    twins = {f"{stem[: match.start()]}ac{stem[match.end() :]}" for match in re.finditer("dc", stem)}
    beside = sorted(path for path in case.path.parent.glob("*.[mM]") if path != case.path)
    table = case.rows("busdc" if case.is_matacdc else "convdc", Omissions())
    needed = [bus for row in table if (bus := row.values.get("busac_i"))]
    named_alike = list(_fitting([path for path in beside if path.stem.lower() in twins], needed))
    yield from named_alike or _fitting(beside, needed)


def _fitting(paths: list[Path], needed_buses: list[object]) -> Iterator[Case]:
    for path in paths:
        try:
            case = Case(path)
            buses = [row.values["bus_i"] for row in case.rows("bus", Omissions())]
        except InputError:
            continue  # Any script can lie beside a case.
        if _is_ac_only(case) and all(bus in buses for bus in needed_buses):
            yield case


def _is_ac_only(case: Case) -> bool:
    return "bus" in case and "busdc" not in case
