"""The MMC and the three ±800 kV rings of Li et al. (2019)."""

from dataclasses import replace

import gridrel as gr
from benchmarks.validation.figures import Figure, Tables, comparison, markdown, verdict
from benchmarks.validation.studies import enumerated
from gridrel import equipment as eq
from gridrel.studies.core.estimate import Estimate

GAP = 2e-4
# The bundled 5 hours, and then how far the findings depend on that assumption.
MMC_REPAIR_HOURS = 5, 24, 72


def tables() -> Tables:
    """Return the tables of the section."""
    return {
        "mmc": comparison(_lifetimes()),
        "rings": _findings(),
        "commutation failure": _commutation_failure(),
    }


def _mmc() -> eq.RepairableMMC:
    mmc = gr.load_equipment("lcc_mmc_inverters")["mmc"]
    assert isinstance(mmc, eq.RepairableMMC)
    return mmc


def _lifetimes() -> list[Figure]:
    design = _mmc().design
    others = {"capacitor": 0.001752, "control": 0.03, "supply": 0.03504}
    in_full = replace(
        design, submodule=eq.Submodule(igbt_failure_rate_per_year=0.004, other_failure_rates_per_year=others)
    )
    needed = eq.submodules_needed(dc_kv=400, device_kv=4.5, derating=0.56)
    omitted = "The paper's figure leaves out the control and supply rates that its eq. 9 includes"
    return [
        Figure("Submodules an arm", "Section III", "159", needed, "Eq. 5 must round up, not down as printed"),
        Figure("MTTF in years, from all four printed rates", "Section III", "3.03", in_full.mttf_years, omitted),
        Figure(
            "MTTF, from the IGBTs and the capacitor alone",
            "Section III",
            "3.03",
            design.mttf_years,
            "The bundled grids use these rates",
        ),
        Figure(
            "MTTF: all four rates; those two; those two with 4 spares",
            "Recomputed",
            "0.39499; 3.0294; 1.3181",
            [variant.mttf_years for variant in (in_full, design, replace(design, spare_submodules=4))],
        ),
    ]


def _findings() -> str:
    a = enumerated(gr.load("lcc_grid"), GAP).eens_mwh_per_year
    rows = []
    for hours in MMC_REPAIR_HOURS:
        for spares in (8, 4):
            b, c = (_eens(name, spares, hours) for name in ("lcc_mmc_inverters", "lcc_mmc_rectifiers"))
            if spares == 8:
                rank = f"(a) is the worst: {_all_below((b, a), (c, a))}"
            else:
                rank = f"(a) is the best: {_all_below((a, b), (a, c))}"
            eens = [f"{index.value / 1000:,.1f}" for index in (a, b, c)]
            repair = f"{hours} h" + ", as bundled" * (hours == _mmc().repair_hours)
            rows.append([repair, str(spares), *eens, rank, _all_below((b, c))])
    return markdown(["MMC repair", "Spares", "(a)", "(b)", "(c)", "The paper's finding", "(b) beats (c)"], rows)


def _commutation_failure() -> str:
    """Take commutation failure out of (c), to see how much of the lead of (b) it explains."""
    b, c = gr.load("lcc_mmc_inverters"), gr.load("lcc_mmc_rectifiers")
    # A rectifier's model is an inverter's without it.
    immune, station = c.copy(), gr.load_equipment("lcc_grid")["lcc_rectifier"]
    for converter in c.table("converter").query("technology == 'lcc'").index:
        immune.update(converter, outage_model=station)
    eens = [enumerated(grid, GAP).eens_mwh_per_year.value / 1000 for grid in (b, c, immune)]
    share = (eens[1] - eens[2]) / (eens[1] - eens[0])
    header = ["(b)", "(c)", "(c) without commutation failure", "Share of the lead of (b) due to it"]
    return markdown(header, [[*(f"{gwh:,.1f}" for gwh in eens), f"{100 * share:.0f} %"]])


def _eens(name: str, spares: int, repair_hours: float) -> Estimate:
    grid, parts, mmc = gr.load(name), gr.load_equipment(name), _mmc()
    station = eq.mmc_station(
        "station",
        converter=replace(mmc, design=replace(mmc.design, spare_submodules=spares), repair_hours=repair_hours),
        breaker=parts["breaker"],
        transformer=parts["transformer"],
        smoothing_reactor=parts["reactor"],
    )
    for converter in grid.table("converter").query("technology == 'mmc'").index:
        grid.update(converter, outage_model=station)
    return enumerated(grid, GAP).eens_mwh_per_year


def _all_below(*pairs: tuple[Estimate, Estimate]) -> str:
    """Say whether the first of each pair is the smaller, as far as their bounds can tell."""
    if any(one.lower > other.upper for one, other in pairs):
        return verdict(False)
    return verdict(True) if all(one.upper < other.lower for one, other in pairs) else "too close to tell"
