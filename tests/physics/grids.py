"""Grids for the physics tests, and an independent check of an operating point in kV, kA and ohm."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from pytest import approx

import gridrel as gr

REFERENCE = Path(__file__).parents[1] / "reference"


def link(load_mw=500, *, r_ohm=4.0, max_i_ka=None, rating_mw=1000, **converter):
    """A ±400 kV link from a plant to a city without generation."""
    return gr.Grid("link").add(
        gr.ACBus("plant"),
        gr.ACBus("city", load_mw=load_mw),
        gr.Generator("G", bus="plant", max_p_mw=1e5),
        gr.DCBus("P", vn_kv=400),
        gr.DCBus("C", vn_kv=400),
        gr.Converter("send", ac_bus="plant", dc_bus="P", rating_mw=rating_mw, control="voltage", **converter),
        gr.Converter("receive", ac_bus="city", dc_bus="C", rating_mw=rating_mw, **converter),
        gr.DCLine("line", from_bus="P", to_bus="C", length_km=100, r_ohm_per_km=r_ohm / 100, max_i_ka=max_i_ka),
    )


def awkward_grid(seed):
    """A small mesh with two voltages, DC/DC converters, LCCs, AC lines, minimum outputs and tight limits."""
    rng = np.random.default_rng(seed)
    size, grid = int(rng.integers(3, 9)), gr.Grid(f"awkward {seed}")
    kv = rng.choice([200, 400], size, p=[0.25, 0.75]).tolist()
    lossless, costly = rng.random() < 0.2, rng.random() < 0.3
    for n in range(size + 1):
        load = round(rng.uniform(50, 700)) if rng.random() < 0.7 else 0
        grid.add(gr.ACBus(f"A{n}", load_mw=load, shed_cost=int(rng.integers(1, 4)) if costly else 1))
        if n == 0 or rng.random() < 0.55:
            most = round(rng.uniform(200, 1400))
            grid.add(gr.Generator(f"G{n}", bus=f"A{n}", max_p_mw=most, min_p_mw=most / 5 * (rng.random() < 0.15)))
    for n in range(size):
        grid.add(gr.DCBus(f"D{n}", vn_kv=kv[n], min_v_pu=rng.choice([0.9, 0.95, 0.99])))
        losses = rng.choice([0, 0.002], 3, p=[0.3, 0.7]) * [1, 2, 4] * (not lossless)
        one_way = {"technology": "lcc", "direction": "rectifier" if f"G{n}" in grid else "inverter"}
        traits = dict(zip(("loss_a_pu", "loss_b_pu", "loss_c_pu"), losses, strict=True))
        traits |= one_way if rng.random() < 0.25 else {}
        for twin in "ab"[: rng.choice(3, p=[0.1, 0.6, 0.3])]:
            bus = f"A{n}" if rng.random() < 0.9 else f"A{rng.integers(size)}"
            rating = round(rng.uniform(200, 1000))
            grid.add(gr.Converter(f"C{n}{twin}", ac_bus=bus, dc_bus=f"D{n}", rating_mw=rating, **traits))
    tree = [(int(rng.integers(n)), n) for n in range(1, size)]
    for k, (one, other) in enumerate(tree + [rng.choice(size, 2, replace=False) for _ in range(size // 2 + 1)]):
        ends = {"from_bus": f"D{one}", "to_bus": f"D{other}"}
        if kv[one] != kv[other] or rng.random() < 0.1:
            r_ohm = rng.uniform(0.5, 2) * (not lossless)
            grid.add(gr.DCDCConverter(f"X{k}", **ends, rating_mw=round(rng.uniform(150, 800)), r_ohm=r_ohm))
        else:
            r_ohm_per_km = 0 if lossless or rng.random() < 0.05 else 0.011
            limit = rng.uniform(0.3, 1.5) if rng.random() < 0.85 else None
            length = rng.uniform(50, 500)
            grid.add(gr.DCLine(f"L{k}", **ends, length_km=length, r_ohm_per_km=r_ohm_per_km, max_i_ka=limit))
    for k in range(rng.integers(1, size + 1)):
        one, other = (size, rng.integers(size)) if k == 0 else rng.choice(size + 1, 2, replace=False)
        x_pu = rng.uniform(0.01, 0.1) if rng.random() < 0.7 else None
        grid.add(gr.ACLine(f"T{k}", from_bus=f"A{one}", to_bus=f"A{other}", rating_mw=rng.uniform(80, 600), x_pu=x_pu))
    return grid


def awkward_outages(grid, seed, count):
    """Outages of up to three components, some of them only derated."""
    rng = np.random.default_rng(seed)
    names = [component.name for component in grid if component.kind != "ac_bus"]
    chosen = (rng.choice(names, rng.integers(4), replace=False) for _ in range(count))
    return [{str(name): float(rng.choice([0, 0, 0.3, 0.5])) for name in out} for out in chosen]


def assert_physical(grid, result, tolerance=2e-3):
    """Check every equation on a result's tables."""
    into, kv = defaultdict(float), result.dc_bus["v_kv"]
    angle_equations = []
    for part in grid:
        share = min(result.out.get(getattr(part, end, None), 1) for end in ("name", "dc_bus", "from_bus", "to_bus"))
        row = getattr(result, part.kind).loc[part.name] if part.kind != "common_outage" else None
        if part.kind == "ac_bus":
            into[part.name] += row.shed_mw - row.load_mw
        elif part.kind == "generator":
            into[part.bus] += row.p_mw
        elif part.kind == "converter":
            into[part.ac_bus] -= row.p_ac_mw
            into[part.dc_bus] += row.p_dc_mw
            if np.isnan(row.loading):
                assert row.p_ac_mw == row.p_dc_mw == 0
                continue
            rating, current = share * part.rating_mw, row.p_dc_mw / result.dc_bus.v_pu[part.dc_bus]
            loss = part.loss_a_pu * rating + part.loss_b_pu * abs(current) + part.loss_c_pu * current**2 / rating
            assert row.p_ac_mw - row.p_dc_mw == approx(loss, abs=tolerance), part.name
        elif part.kind in ("dc_line", "dcdc", "ac_line"):
            into[part.from_bus] -= row.p_from_mw
            into[part.to_bus] += row.get("p_to_mw", row.p_from_mw)
            if np.isnan(row.loading):
                assert row.p_from_mw == 0
            elif part.kind == "ac_line":
                shift = 100 * np.radians(row.get("shift_degree", 0))
                angle_equations += [(part, row.p_from_mw * part.x_pu / share + shift)] if part.x_pu is not None else []
            else:
                _assert_ohms_law(grid, part, row, share, kv)
    assert into == approx(dict.fromkeys(into, 0), abs=tolerance)
    _assert_angles_exist(list(result.ac_bus.index), angle_equations)


def _assert_ohms_law(grid, part, row, share, kv):
    start, end = grid[part.from_bus], grid[part.to_bus]
    i_ka = row.p_to_mw / (end.poles * kv[end.name])
    if part.kind == "dc_line":
        sent_kv, r_ohm = kv[start.name], part.length_km * part.r_ohm_per_km
    else:
        sent_kv, r_ohm = row.ratio * kv[start.name] / start.vn_kv * end.vn_kv, part.r_ohm
    assert sent_kv - kv[end.name] == approx(r_ohm / share * i_ka, abs=1e-4), part.name
    assert row.p_from_mw == approx(end.poles * sent_kv * i_ka, abs=2e-3), part.name


def _assert_angles_exist(buses, equations):
    if equations:
        incidence = [[(bus == line.from_bus) - (bus == line.to_bus) for bus in buses] for line, _ in equations]
        drops = np.array([drop for _, drop in equations])
        assert incidence @ np.linalg.lstsq(incidence, drops, rcond=None)[0] == approx(drops, abs=1e-4)


def assert_within_limits(grid, result, tolerance=2e-3):
    """Check every limit on a result's tables."""
    dropped = any("Minimum outputs" in note for note in result.notes)
    for part in grid:
        share = min(result.out.get(getattr(part, end, None), 1) for end in ("name", "dc_bus", "from_bus", "to_bus"))
        row = getattr(result, part.kind).loc[part.name] if part.kind != "common_outage" else None
        if part.kind == "dc_bus":
            assert np.isnan(row.v_pu) or part.min_v_pu - 1e-7 <= row.v_pu <= part.max_v_pu + 1e-7
        elif part.kind == "ac_bus":
            assert 0 <= row.shed_mw <= row.load_mw + 1e-9
        elif part.kind == "generator":
            assert share * part.min_p_mw * (not dropped) - tolerance <= row.p_mw <= share * part.max_p_mw + tolerance
        elif part.kind == "converter":
            limit_mw = (part.max_rectifier_mw if row.p_ac_mw > 0 else part.max_inverter_mw) or part.rating_mw
            assert abs(row.p_ac_mw) <= share * limit_mw + tolerance
            assert row.p_dc_mw * {"both": 0, "rectifier": 1, "inverter": -1}[part.direction] >= -tolerance
        elif part.kind == "dc_line":
            assert abs(row.i_ka) <= share * (part.max_i_ka or 1e9) + 1e-6
        elif part.kind == "dcdc":
            assert max(abs(row.p_from_mw), abs(row.p_to_mw)) <= share * part.rating_mw + tolerance
            assert np.isnan(row.ratio) or part.min_ratio - 1e-7 <= row.ratio <= part.max_ratio + 1e-7
        elif part.kind == "ac_line":
            assert abs(row.p_from_mw) <= share * (part.rating_mw or 1e9) + tolerance


def hub(breakers="both", **line):
    """A lossless hub. 1,500 MW of wind leave the sea: 600 MW to the south by order, and the rest to the north.

    Each shore has a plant too small for its load, so the north needs 500 MW of the wind, and the south 200 MW.
    """
    cable = {"from_bus": "sea", "length_km": 100, "r_ohm_per_km": 0}
    return gr.Grid("hub").add(
        gr.ACBus("farm"),
        gr.ACBus("North", load_mw=2000),
        gr.ACBus("South", load_mw=1200),
        gr.Generator("wind", bus="farm", max_p_mw=1500, p_mw=1500),
        gr.Generator("north plant", bus="North", max_p_mw=1500),
        gr.Generator("south plant", bus="South", max_p_mw=1000),
        *(gr.DCBus(name, vn_kv=525) for name in ("sea", "north", "south")),
        gr.Converter("offshore", ac_bus="farm", dc_bus="sea", rating_mw=2000, control="power", p_set_mw=1500),
        gr.Converter("N", ac_bus="North", dc_bus="north", rating_mw=1000, control="voltage"),
        gr.Converter("S", ac_bus="South", dc_bus="south", rating_mw=1000, control="power", p_set_mw=-600),
        gr.DCLine("to north", to_bus="north", **cable),
        gr.DCLine("to south", to_bus="south", **cable, breakers=breakers, **line),
    )


def controlled_grid(seed):
    """An awkward grid with every sort of control, and with emergency ratings."""
    rng, grid = np.random.default_rng(seed), awkward_grid(seed)
    v_set = {bus: float(rng.choice([1, 1, 1.002, 0.995])) for bus in grid.table("dc_bus").index}
    if not grid.table("dc_line")["r_ohm_per_km"].all():
        v_set = dict.fromkeys(v_set, 1.0)
    for part in grid:
        if part.kind == "converter":
            order = {"p_set_mw": round(rng.uniform(-0.9, 0.9) * part.rating_mw), "p_set_side": rng.choice(["dc", "ac"])}
            droop = {"control": "droop", "droop_mw_per_kv": rng.uniform(20, 200), **order}
            control = rng.choice([{}, {"control": "voltage"}, {"control": "power", **order}, droop])
            grid.update(part.name, **control, v_set_pu=v_set[part.dc_bus])
        elif part.kind == "dcdc" and rng.random() < 0.5:
            grid.update(part.name, control="power", p_set_mw=round(rng.uniform(-0.9, 0.9) * part.rating_mw))
        elif part.kind == "generator" and rng.random() < 0.3:
            grid.update(part.name, p_mw=round(rng.uniform(0.2, 1) * part.max_p_mw))
        if hasattr(part, "emergency_rating_pu"):
            grid.update(part.name, emergency_rating_pu=rng.choice([1, 1, 1.15]))
    return grid


def congested_grid(seed, buses=30):
    """An AC mesh whose ratings are near its flows, with phase shifters, ties and radial loads, and often a DC ring."""
    rng, grid = np.random.default_rng(seed), gr.Grid(f"congested {seed}")
    load = rng.uniform(20, 200, buses) * (rng.random(buses) < 0.8)
    most = rng.uniform(1, 4, buses) * ((rng.random(buses) < 0.3) | (np.arange(buses) < 2))
    most *= rng.uniform(1.1, 1.6) * load.sum() / most.sum()
    costly = rng.random() < 0.3
    for n in range(buses):
        grid.add(gr.ACBus(f"A{n}", load_mw=load[n], shed_cost=int(rng.integers(1, 4)) if costly else 1))
        if most[n]:
            grid.add(gr.Generator(f"G{n}", bus=f"A{n}", max_p_mw=most[n], min_p_mw=most[n] / 5 * (rng.random() < 0.1)))
    ends = [(int(rng.integers(max(n - 4, 0), n)), n) for n in range(1, buses)]
    ends += [(n, n + int(rng.integers(1, 7))) for n in rng.integers(buses - 6, size=2 * buses // 3)]
    x_pu, incidence = rng.uniform(0.01, 0.1, len(ends)), np.eye(buses)[ends, :].transpose(1, 0, 2)
    weighted = (incidence[0] - incidence[1]) / x_pu[:, None]
    flows = (
        weighted @ np.linalg.pinv((incidence[0] - incidence[1]).T @ weighted) @ (most * load.sum() / most.sum() - load)
    )
    for k, (one, other) in enumerate(ends):
        line = {"x_pu": x_pu[k], "rating_mw": abs(flows[k]) * rng.uniform(0.9, 1.8) + 30}
        if k >= buses - 1:
            shifts = [{}, {"shift_degree": rng.uniform(-1, 1)}, {"min_shift_degree": -3, "max_shift_degree": 2}]
            line |= rng.choice([*shifts, {"x_pu": None}, {"rating_mw": None}], p=[0.6, 0.1, 0.2, 0.05, 0.05])
        grid.add(gr.ACLine(f"T{k}", from_bus=f"A{one}", to_bus=f"A{other}", **line))
    stations = rng.choice(buses, rng.choice([0, 2, 3, 4]), replace=False)
    for n, bus in enumerate(stations):
        losses = {"loss_a_pu": 0.002, "loss_b_pu": 0.003 * (seed % 2), "loss_c_pu": 0.008}
        grid.add(gr.DCBus(f"D{n}", vn_kv=200))
        grid.add(gr.Converter(f"C{n}", ac_bus=f"A{bus}", dc_bus=f"D{n}", rating_mw=rng.uniform(80, 300), **losses))
        cable = {"length_km": rng.uniform(50, 400), "r_ohm_per_km": 0.02, "max_i_ka": rng.uniform(0.2, 0.8)}
        grid.add(gr.DCLine(f"L{n}", from_bus=f"D{n}", to_bus=f"D{(n + 1) % len(stations)}", **cable))
    return grid
