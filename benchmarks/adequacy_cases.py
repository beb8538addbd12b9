"""Two classic systems of generation and transmission adequacy, with a year of hourly load."""

import gridrel as gr

# The Roy Billinton Test System. Loads, reactances and outage data are as in the test data of CompositeSystems.jl
# (JosifFP/CompositeSystems.jl, test/data). Its ratings are those at 1.05 pu; here they are at 1 pu.
_LOAD_MW = {"1": 0, "2": 20, "3": 85, "4": 40, "5": 20, "6": 20}
# Bus, MW, failures a year, repair hours.
_UNITS = [
    *[("1", 40, 6, 45)] * 2,
    ("1", 10, 4, 45),
    ("1", 20, 5, 45),
    *[("2", 5, 2, 45)] * 2,
    ("2", 40, 3, 60),
    *[("2", 20, 2.4, 55)] * 4,
]
# Buses, reactance in pu, MW, failures a year. Each repair takes 10 hours.
_LINES = [
    *[("13", 0.18, 85, 1.5), ("24", 0.6, 71, 5)] * 2,
    ("12", 0.48, 71, 4),
    *((buses, 0.12, 71, 1) for buses in ("34", "35", "45", "56")),
]


def rbts() -> gr.Grid:
    """Return the Roy Billinton Test System, 11 units and 9 lines, with the hourly load of RTS-79."""
    rts = gr.load("ieee_rts79")
    grid = gr.Grid("RBTS", hours_per_year=rts.hours_per_year, profiles=rts.profiles)
    grid.add(*(gr.ACBus(bus, load_mw=mw, profile="load" if mw else None) for bus, mw in _LOAD_MW.items()))
    for n, (bus, mw, rate, hours) in enumerate(_UNITS, 1):
        grid.add(gr.Generator(f"G{n}", bus=bus, max_p_mw=mw, failure_rate_per_year=rate, repair_hours=hours))
    for n, (buses, x_pu, mw, rate) in enumerate(_LINES, 1):
        outages = {"failure_rate_per_year": rate, "repair_hours": 10}
        grid.add(gr.ACLine(f"L{n}", from_bus=buses[0], to_bus=buses[1], x_pu=x_pu, rating_mw=mw, **outages))
    return grid


def without_line_limits(grid: gr.Grid, *, lines_fail: bool) -> gr.Grid:
    """Return a copy whose AC lines have no rating, with or without their failure rates."""
    grid, never = grid.copy(), {} if lines_fail else {"failure_rate_per_year": None, "repair_hours": None}
    for name in grid.table("ac_line").index:
        grid.update(name, rating_mw=None, **never)
    return grid
