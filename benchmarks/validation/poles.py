"""A bipole's currents against another tool, and how far the balanced model is from the poles."""

import gridrel as gr
from benchmarks.validation.figures import Figure, Tables, comparison, markdown
from benchmarks.validation.studies import enumerated

CURRENTS_A = {100: "263.350; 132.554; 395.904", 0: "0.000; 396.491; 396.491"}
STATES = [
    ["Beijing C positive"],
    ["Beijing C positive", "Zhangbei/Beijing negative", "Fengning/Beijing negative"],
    ["Beijing C positive", "Zhangbei/Beijing return", "Fengning/Beijing return"],
]


def tables() -> Tables:
    """Return the tables of the section."""
    indices = ["Grid", "Model", "LOLP", "EENS, MWh/yr"]
    states = ["Out", "Pole by pole, MW", "Balanced, MW"]
    return {
        "pole currents": comparison(map(_currents, CURRENTS_A)),
        "pole indices": markdown(indices, (row for name in ("zhangbei", "cigre_b4") for row in _indices(name))),
        "pole states": markdown(states, map(_state, STATES)),
    }


def _currents(positive_mw: float) -> Figure:
    grid = gr.Grid().add(
        *(gr.ACBus(end, load_mw=500) for end in "AB"),
        *(gr.Generator(f"G{end}", bus=end, max_p_mw=1000) for end in "AB"),
        gr.DCBus("sending", vn_kv=380, earth_r_ohm=0),
        gr.DCBus("receiving", vn_kv=380),
        *gr.bipolar_station("S", ac_bus="A", dc_bus="sending", rating_mw=1000, control="voltage"),
        *gr.bipolar_station("R", ac_bus="B", dc_bus="receiving", rating_mw=1000, control="power", p_set_mw=-300),
        *gr.bipolar_line("L", from_bus="sending", to_bus="receiving", length_km=100, r_ohm_per_km=0.0212),
    )
    i_ka = gr.power_flow(grid.update("R positive", p_set_mw=-positive_mw)).dc_line["i_ka"]
    ours = [1000 * abs(i_ka[f"L {conductor}"]) for conductor in ("positive", "return", "negative")]
    return Figure(
        f"Positive, return and negative, A, at {positive_mw} and 150 MW", "pypowsybl", CURRENTS_A[positive_mw], ours
    )


def _indices(name: str) -> list[list[str]]:
    poles = gr.load(f"{name}_poles")
    models = {"Balanced, as bundled": gr.load(name), "Pole by pole": poles}
    if name == "cigre_b4":
        models = {
            "Balanced, as bundled": gr.load(name),
            "Balanced, in halves": _in_halves(name, poles),
            "Pole by pole": poles,
        }
    results = {model: enumerated(grid, gap=0.001 if name == "zhangbei" else 0.03) for model, grid in models.items()}
    return [[f"`{name}`", model, str(result.lolp), str(result.eens_mwh_per_year)] for model, result in results.items()]


def _in_halves(name: str, poles: gr.Grid) -> gr.Grid:
    """Return the balanced grid whose bipoles' halves fail as their poles do, which leaves only the physics."""
    grid = gr.load(name)
    for part in [part for part in grid if f"{part.name} positive" in poles]:
        half = gr.equipment.Unit("pole", failure_rate_per_year=part._failure_rate(), repair_hours=part.repair_hours)
        rates = dict.fromkeys(key for key in vars(part) if key.startswith(("failure_rate", "repair_hours")))
        grid.update(part.name, outage_model=gr.equipment.Parallel("poles", [half] * 2), **rates)
    return grid


def _state(out: list[str]) -> list[str]:
    halves = {part.rpartition(" ")[0]: 0.5 for part in out if not part.endswith("return")}
    shed = gr.shed_load(gr.load("zhangbei_poles"), out).shed_mw, gr.shed_load(gr.load("zhangbei"), halves).shed_mw
    return [" + ".join(out), *(f"{mw:,.0f}" for mw in shed)]
