"""From a pandapower network, or its JSON file, to a grid."""

import itertools
import re
from pathlib import Path
from typing import Any

from gridrel.errors import InputError, located
from gridrel.formats.files import read_text
from gridrel.formats.foreign.draft import Draft, no_limit_mw
from gridrel.formats.foreign.import_options import ImportOptions
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.pandapower.branches import Branches
from gridrel.formats.foreign.pandapower.buses import Buses
from gridrel.formats.foreign.pandapower.dc_grid import DCGrid
from gridrel.formats.foreign.pandapower.injections import Injections
from gridrel.formats.foreign.pandapower.tables import Tables, tables_of_json, tables_of_net
from gridrel.formats.foreign.rows import Names, printable
from gridrel.model.grid import Grid
from gridrel.wording import term

_SIGNATURE = re.compile(r'"_class"\s*:\s*"(?:pandapowerNet|DataFrame)"')
_NAMED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "tcsc", "dcline"),
    *("ext_grid", "gen", "sgen", "asymmetric_sgen"),
    *("bus_dc", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "load_dc", "source_dc"),
)
_POWERS = (
    "p_mw",
    "p_dc_mw",
    "p_a_mw",
    "p_b_mw",
    "p_c_mw",
    "pn_mech_mw",
    "ps_mw",
    "pz_mw",
    "pl_dc_mw",
    "loss_mw",
)
_HARMLESS = {"poly_cost": "cost function", "pwl_cost": "cost function", "line_geodata": "route of a line"} | {
    table: f"row of the table {table}"
    for table in (
        *("svc", "ssc", "measurement", "group", "loadcases", "substation"),
        *("q_capability_curve_table", "q_capability_characteristic"),
        *("trafo_characteristic_spline", "shunt_characteristic_spline"),
    )
}


def from_pandapower(
    net: Any, *, aggregate_ac: bool = False, keep_min_p: bool = False, lift_placeholders: bool = False
) -> Grid:
    """Return the grid of a pandapower network, which is left as it is.

    AC branches get the reactances and shifts of ``pandapower.rundcpp``, and a ``line_dc`` is one pole. One warning, and
    the grid's description, list what was dropped, approximated or assumed. ``aggregate_ac`` takes each
    synchronous area as one AC bus, as Xie et al. 2017 do. ``keep_min_p`` keeps minimum outputs.
    ``lift_placeholders`` takes ratings such as 99.999 MVA and 9,900 MW as no limit.

    >>> import warnings
    >>> import gridrel as gr
    >>> import pandapower.networks
    >>> with warnings.catch_warnings(action="ignore"):
    ...     gr.from_pandapower(pandapower.networks.case9())
    <Grid 'case9': 9 AC buses, 3 generators, 9 AC lines; 315 MW of load, 820 MW of generation>
    """
    tables = tables_of_net(net)
    options = ImportOptions(keep_min_p=keep_min_p, lift_placeholders=lift_placeholders, aggregate_ac=aggregate_ac)
    return _drafted(tables, options).finish(tables.name, "pandapower")


def is_pandapower_json(text: str) -> bool:
    """Say whether JSON text was written by ``pandapower.to_json``."""
    return _SIGNATURE.search(text) is not None


def read_pandapower(path: Path, options: ImportOptions) -> Grid:
    """Return the grid in a pandapower JSON file. The file is read as plain data, without pandapower."""
    text = read_text(path)
    with located(path):
        if options.ac_file is not None:
            raise InputError(f"{term('ac_file')} goes with a MatACDC DC file, and this is a pandapower network")
        tables = tables_of_json(text)
        return _drafted(tables, options).finish(tables.name or printable(path.stem), printable(path.name))


def _drafted(tables: Tables, options: ImportOptions) -> Draft:
    names = Names(row.values.get("name") for table in _NAMED for row in tables.rows.get(table, ()))
    draft = Draft(options, Omissions(_HARMLESS.values()), names, _no_limit_mw(tables))
    buses = Buses(tables, draft)
    Injections(tables, draft, buses).read()
    DCGrid(tables, draft, buses).read()
    Branches(tables, draft, buses).read()
    for table, rows in tables.unread().items():
        draft.omissions.drop(_HARMLESS.get(table, f"row of the table {table}"), len(rows))
    return draft


def _no_limit_mw(tables: Tables) -> float:
    powers = []
    for row in itertools.chain(*tables.rows.values()):
        is_set_point = row.word("control_mode_dc") == "p_mw"
        scaling = row.values.get("scaling")
        factor = scaling if isinstance(scaling, int | float) and 1 < scaling < 1e12 else 1
        stated = (row.values.get(column) for column in (("control_value_dc",) if is_set_point else _POWERS))
        powers += [factor * power for power in stated if isinstance(power, int | float) and abs(power) < 1e12]
    return no_limit_mw(powers)
