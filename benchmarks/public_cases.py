"""Other tools' published cases, which are not in the repository, with typical outage data."""

import os
import warnings
from pathlib import Path

import gridrel as gr

# Failures a year, and hours to repair.
_TYPICAL = {"generator": (6, 60), "ac_line": (0.4, 12), "converter": (2, 50), "dc_line": (0.1, 1000)}

NO_CASES = "skipped: set GRIDREL_CASES to the folder that holds it"


def case_path(name: str) -> Path | None:
    """Return the file of this name under GRIDREL_CASES, if there is one."""
    folder = os.environ.get("GRIDREL_CASES")
    return next(Path(folder).rglob(name), None) if folder else None


def public_case(name: str) -> gr.Grid:
    """Return a `.m` file under GRIDREL_CASES, or else one of pandapower's networks, with its placeholders lifted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if name.endswith(".m"):
            return with_typical_outages(gr.load(case_path(name) or name, lift_placeholders=True))
        import pandapower.networks

        return with_typical_outages(gr.from_pandapower(getattr(pandapower.networks, name)(), lift_placeholders=True))


def with_typical_outages(grid: gr.Grid) -> gr.Grid:
    """Give outage data to all that has none. What an import marks as never failing stays so."""
    for part in list(grid):
        if part.kind in _TYPICAL and part.unavailability is None:
            rate, hours = _TYPICAL[part.kind]
            grid.update(part.name, failure_rate_per_year=rate, repair_hours=hours)
    return grid


def with_a_dc_ring(grid: gr.Grid) -> gr.Grid:
    """Add a ring of six 1,000 MW stations, at the buses of the three largest generators and the three largest loads."""
    by_bus = grid.table("generator").groupby("bus")["max_p_mw"].sum(), grid.table("ac_bus")["load_mw"]
    buses = [bus for pair in zip(*(mw.nlargest(3).index for mw in by_bus), strict=True) for bus in pair]
    station = {"rating_mw": 1000, "loss_a_pu": 0.001, "loss_b_pu": 0.003, "loss_c_pu": 0.006}
    cable = {"length_km": 300, "r_ohm_per_km": 0.011, "max_i_ka": 1.0}
    for n, bus in enumerate(buses):
        grid.add(
            gr.DCBus(f"ring {n}", vn_kv=400),
            gr.Converter(f"station {n}", ac_bus=bus, dc_bus=f"ring {n}", **station),
            gr.DCLine(f"cable {n}", from_bus=f"ring {n}", to_bus=f"ring {(n + 1) % len(buses)}", **cable),
        )
    return with_typical_outages(grid)
