"""The synthetic continental overlay, beside the real one of Xie et al. (2017)."""

import math
from dataclasses import replace

import gridrel as gr
from benchmarks.validation.figures import Figure, Tables, comparison, markdown, scaled, verdict
from benchmarks.validation.studies import SEED, sampled
from gridrel.studies.core.assessment import Assessment

SAMPLES = 40_000
# The nearest solar buses of neighbouring corridors.
SAHARA_LINKS = [("Errachidia", "Laghouat"), ("Ouargla", "Ghadames"), ("Tataouine", "Jalu")]
EUROPE_FROM_LATITUDE = 37
OTHER_GRID = "Another grid"


def tables() -> Tables:
    """Return the tables of the section."""
    linked = _with_sahara_links(gr.load("continental_overlay"))
    designs = {
        "Case I": gr.load("continental_overlay"),
        "Case II": gr.load("continental_overlay_single"),
        "Case I, Sahara linked": linked,
        "Case I, linked, and corridors of 4/3 the rating": _with_stronger_corridors(linked),
    }
    compared = gr.compare(designs, gr.MonteCarlo(samples=SAMPLES, seed=SEED))
    results = compared.assessments
    rows = [
        [
            str(label),
            repr(result.lolp),
            repr(result.eens_mwh_per_year),
            "" if label == "Case I" else repr(compared.differences[label]["eens_mwh_per_year"]),
            *(_shares(result, share) for share in ("share_of_lolp", "share_of_eens")),
        ]
        for label, result in results.items()
    ]
    header = [
        "Synthetic grid",
        "LOLP",
        "EENS, MWh/yr",
        "Change in EENS",
        "LOLP: lines; converters",
        "EENS: lines; converters",
    ]
    return {
        "overlay indices": comparison(_indices(results["Case I"], results["Case II"])),
        "overlay designs": markdown(header, rows),
        "overlay findings": _findings(*results.values()),
    }


def _with_sahara_links(grid: gr.Grid) -> gr.Grid:
    """Add overhead lines like the others, 1.1 times as long as the great circle."""
    model = grid["Ouarzazate/Errachidia"]
    for ends in SAHARA_LINKS:
        one, other = (grid[bus] for bus in ends)
        north, far_north, east = map(math.radians, (one.y, other.y, one.x - other.x))
        cosine = math.sin(north) * math.sin(far_north) + math.cos(north) * math.cos(far_north) * math.cos(east)
        length_km = round(1.1 * 6371 * math.acos(cosine))
        grid.add(replace(model, name="/".join(ends), from_bus=one.name, to_bus=other.name, length_km=length_km))
    return grid


def _with_stronger_corridors(grid: gr.Grid) -> gr.Grid:
    """Let three corridors carry the power of four, on thicker conductors."""
    stronger = grid.copy()
    for line in grid.table("dc_line").itertuples():
        if grid[line.from_bus].y < EUROPE_FROM_LATITUDE and (line.from_bus, line.to_bus) not in SAHARA_LINKS:
            stronger.update(line.Index, max_i_ka=line.max_i_ka * 4 / 3, r_ohm_per_km=line.r_ohm_per_km * 3 / 4)
    return stronger


def _shares(result: Assessment, column: str) -> str:
    return "; ".join(f"{100 * result.by_cause[column][cause]:.0f} %" for cause in ("line", "converter"))


def _indices(two: Assessment, one: Assessment) -> list[Figure]:
    halved = "Printed per pole: on the basis of Table 4 it is twice this"
    return [
        Figure("Case I: LOLP", "Table 4", "0.0779", two.lolp, "Another grid, as in every row"),
        Figure("Case I: EENS, MWh/yr", "Table 4", "1,522,022", two.eens_mwh_per_year, OTHER_GRID),
        Figure("Case I: system minutes", "Table 4", "3,420", two.system_minutes_per_year, OTHER_GRID),
        Figure(
            "Case I: energy availability, %",
            "Table 4",
            "99.35",
            scaled(two.energy_availability, 100),
            OTHER_GRID,
        ),
        Figure(
            "Case II: LOLP",
            "Table 6",
            "0.5291",
            one.lolp,
            "Each of our 40 stations has a load or a source to lose",
        ),
        Figure("Case II: EENS, MWh/yr", "Table 6", "2,102,347", one.eens_mwh_per_year, f"Likewise. {halved}"),
        Figure("Case II: system minutes", "Table 6", "9,449", one.system_minutes_per_year, OTHER_GRID),
        Figure(
            "Case II: energy availability, %",
            "Table 6",
            "98.20",
            scaled(one.energy_availability, 100),
            OTHER_GRID,
        ),
    ]


def _findings(two: Assessment, one: Assessment, linked: Assessment, stronger: Assessment) -> str:
    def better(this: Assessment, that: Assessment) -> bool:
        return this.eens_mwh_per_year.upper < that.eens_mwh_per_year.lower

    b4 = sampled(gr.load("cigre_b4"), SAMPLES)
    by_lines = two.by_cause.loc["line", ["share_of_lolp", "share_of_eens"]]
    findings = {
        "Case II is much less reliable than case I": better(two, one) and 2 * two.lolp.upper < one.lolp.lower,
        "In case I, lines cause over half of the shedding, in occurrences and in energy": by_lines.min() > 0.5,
        "Linking the Sahara buses helps": better(linked, two),
        "Stronger corridors then help further": better(stronger, linked),
        "Case I has a lower LOLP than CIGRE B4": two.lolp.upper < b4.lolp.lower,
        "Case I has a higher energy availability than CIGRE B4": two.energy_availability.lower
        > b4.energy_availability.upper,
    }
    rows = ([finding, verdict(holds)] for finding, holds in findings.items())
    return markdown(["The paper's finding", "Holds on the synthetic grid"], rows)
