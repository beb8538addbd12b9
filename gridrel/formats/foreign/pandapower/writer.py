"""From a grid to a pandapower network, or its JSON file."""

import math
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from gridrel.errors import InputError
from gridrel.formats.files import write_text
from gridrel.formats.foreign.emergency import NMINUS1
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.pandapower.ac_export import ACExport
from gridrel.formats.foreign.pandapower.dc_export import DCExport
from gridrel.formats.foreign.pandapower.snapshot import Snapshot
from gridrel.model.bases import OUTAGE_FIELDS, fields_of
from gridrel.model.grid import Grid
from gridrel.physics.operating_point import StateResult
from gridrel.units import scaled

# pandapower's tolerance is in pu of this, and must stay above the rounding error of a near-ideal branch.
_BASE_MVA = 1000.0
_MAX_ITERATIONS = 100
_LIMIT_OF_TABLE = {
    "line": "max_i_ka",
    "trafo": "max_loading_percent",
    "dcline": "max_p_mw",
    "line_dc": "max_i_ka",
    "vsc": "rating_mw",
}


def to_pandapower(grid: Grid, *, operating_point: StateResult | None = None) -> Any:
    """Return a pandapower network on which ``pandapower.runpp`` finds the same DC voltages and flows.

    The network is set to the grid's power flow, or to ``operating_point``, a result of :func:`shed_load`: its
    outages, hour, dispatch, DC voltages, and the load that is left. Elements keep their names and their
    order. One warning lists what was dropped, approximated or assumed.

    >>> import warnings
    >>> import gridrel as gr
    >>> import pandapower
    >>> grid = gr.load("cigre_b4")
    >>> point = gr.shed_load(grid, out=["Cb-B2"])
    >>> with warnings.catch_warnings(action="ignore"):
    ...     net = gr.to_pandapower(grid, operating_point=point)
    ...     pandapower.runpp(net)
    >>> bool(abs(net.res_line_dc.p_from_mw.to_numpy() - point.dc_line.p_from_mw).max() < 0.01)
    True
    """
    pandapower = _pandapower()
    snapshot, omissions = Snapshot(grid, operating_point), Omissions()
    net = pandapower.create_empty_network(name=grid.name, sn_mva=_BASE_MVA)
    # Its Newton steps treat AC and DC apart, so each converter in a chain costs further iterations.
    pandapower.set_user_pf_options(net, max_iteration=_MAX_ITERATIONS)
    ac_side = ACExport(pandapower, net, snapshot, omissions)
    ac_side.write(after_shedding=operating_point is not None)
    dc_side = DCExport(pandapower, net, snapshot, omissions)
    dc_side.write(ac_side.index)
    _add_emergency_ratings(net, grid, dc_side.dcdc_of_half, omissions)
    _count_left_behind(grid, snapshot, omissions)
    omissions.report("Exported to pandapower.")
    return net


def write_pandapower(grid: Grid, path: Path) -> None:
    """Write a grid as a pandapower JSON file, whole or not at all."""
    write_text(path, _pandapower().to_json(to_pandapower(grid)))


def _pandapower() -> Any:
    try:
        import pandapower
    except ImportError as error:
        raise InputError(
            f"exporting to pandapower needs that package ({error}); install it with: pip install 'gridrel[pandapower]'"
        ) from None
    return pandapower


def _add_emergency_ratings(net: Any, grid: Grid, dcdc_of_half: Mapping[str, str], omissions: Omissions) -> None:
    """Fill the column in each table that needs it, for every row with a limit: pandapower takes a gap for no limit."""
    multiples = {component.name: getattr(component, "emergency_rating_pu", 1.0) for component in grid}
    for table, limit in _LIMIT_OF_TABLE.items():
        rows = net[table]
        multiple = rows["name"].map(lambda name: multiples.get(dcdc_of_half.get(name, name), 1.0))
        if (is_raised := multiple != 1).any():
            is_limited = rows[limit] > 0
            rows[NMINUS1] = multiple.map(lambda pu: scaled(pu, Fraction(100))).where(is_limited, math.nan)
            omissions.ignore("emergency_rating_pu of a line without a limit", int((is_raised & ~is_limited).sum()))


def _count_left_behind(grid: Grid, snapshot: Snapshot, omissions: Omissions) -> None:
    omissions.assume(
        "operating point: the set points alone, as the power flow has not converged", not snapshot.is_solved
    )
    for components in snapshot.of_kind.values():
        for component in components:
            stated = component._stated()
            omissions.drop("outage data of a component", any(field in stated for field in OUTAGE_FIELDS))
            omissions.drop("shed_cost of a bus", "shed_cost" in stated)
            omissions.drop("must_take of a generator", "must_take" in stated)
            for field in fields_of(type(component)):
                if field.name in stated and field.metadata["role"] == "fault" and field.name != "emergency_rating_pu":
                    omissions.drop(f"value of {field.name}")
    omissions.approximate(
        "p_set_mw of a controllable tie: its present flow",
        sum(tie.p_set_mw is not None for tie in snapshot.of_kind["ac_line"]),
    )
    omissions.drop("common outage", len(snapshot.of_kind["common_outage"]))
    omissions.drop("profile", len(grid.profiles.columns))
    omissions.ignore("description", bool(grid.description))
