"""The IEEE Reliability Test System, with and without its network."""

from dataclasses import replace

import gridrel as gr
from benchmarks.validation.figures import Figure, Tables, comparison, scaled
from benchmarks.validation.studies import SEED, enumerated, sampled

SAMPLES = 1_000_000
# Most years shed nothing and a few a great deal, so a few hundred years give an unsteady standard error.
YEARS = 5000
KNOWN = "Standard figure"
TINDEMANS = "Tindemans and Strbac"


def tables() -> Tables:
    """Return the table of the section."""
    return {"rts": comparison([*_without_network(), *_with_network()])}


def _without_network() -> list[Figure]:
    grid = _one_bus()
    exact, larger = enumerated(grid), enumerated(_one_bus(scale=10_000))
    threshold = "A deficit of up to 0.01 MW does not count here"
    figures = [
        Figure("No network, enumeration: LOLE, h/yr", KNOWN, "9.39418", exact.lole_hours_per_year, threshold),
        Figure("The same with every MW times 10,000", KNOWN, "9.39418", larger.lole_hours_per_year),
        Figure("No network, enumeration: EENS, MWh/yr", KNOWN, "1,176", exact.eens_mwh_per_year),
    ]
    for method, result in {
        "Monte Carlo": sampled(grid, SAMPLES),
        "sequential": gr.assess(grid, gr.Sequential(years=YEARS, seed=SEED)),
    }.items():
        figures.append(Figure(f"No network, {method}: LOLE", KNOWN, "9.39418", result.lole_hours_per_year))
        figures.append(Figure(f"No network, {method}: EENS", KNOWN, "1,176", result.eens_mwh_per_year))
    return figures


def _one_bus(scale: float = 1.0) -> gr.Grid:
    rts = gr.load("ieee_rts79")
    units = (unit for unit in rts if isinstance(unit, gr.Generator))
    return gr.Grid(hours_per_year=rts.hours_per_year, profiles=rts.profiles).add(
        gr.ACBus("system", load_mw=scale * rts.table("ac_bus")["load_mw"].sum(), profile="load"),
        *(replace(unit, bus="system", max_p_mw=scale * unit.max_p_mw) for unit in units),
    )


def _with_network() -> list[Figure]:
    grid = gr.load("ieee_rts79")
    for line in grid.table("ac_line").itertuples():
        grid.update(line.Index, rating_mw=0.8 * line.rating_mw)
    result = sampled(grid, SAMPLES)
    shed_mw = scaled(result.eens_mwh_per_year, 1 / grid.hours_per_year)
    return [
        Figure("Lines at 80 %, Monte Carlo: LOLP", TINDEMANS, "0.001457", result.lolp, std_error=0.000058),
        Figure("Lines at 80 %, Monte Carlo: expected shed, MW", TINDEMANS, "0.1863", shed_mw, std_error=0.0048),
    ]
