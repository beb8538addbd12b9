"""Grids with poles, and an independent check of an operating point, node by node, in kV, kA and ohm."""

import dataclasses
from collections import defaultdict

import numpy as np
from pytest import approx

import gridrel as gr
from tests.physics.grids import controlled_grid

OTHER = {"positive": "negative", "negative": "positive"}


def bipole(load_mw=800, *, metallic_return=True, r_ohm=0.0, station=None, line=None, bus=None, rating_mw=1000):
    """A ±500 kV link from a plant to a city without generation, earthed at the plant."""
    station = {"rating_mw": rating_mw, **(station or {})}
    route = {"from_bus": "P", "to_bus": "C", "length_km": 100, "r_ohm_per_km": r_ohm / 100, **(line or {})}
    return gr.Grid("bipole").add(
        gr.ACBus("plant"),
        gr.ACBus("city", load_mw=load_mw),
        gr.Generator("G", bus="plant", max_p_mw=5000),
        gr.DCBus("P", vn_kv=500, earth_r_ohm=0, **(bus or {})),
        gr.DCBus("C", vn_kv=500, **(bus or {})),
        *gr.bipolar_station("send", ac_bus="plant", dc_bus="P", control="voltage", **station),
        *gr.bipolar_station("receive", ac_bus="city", dc_bus="C", **station),
        *gr.bipolar_line("line", metallic_return=metallic_return, **route),
    )


def lopsided_grid(seed):
    """An awkward grid in poles, with taps of both sorts, pairs, missing returns, earths and return transfer."""
    rng, whole = np.random.default_rng([seed, 1]), controlled_grid(seed)
    grid, rigid = gr.split_poles(whole), rng.choice([0.1, 0.5, 1.0])
    for part in whole:
        if part.kind == "converter" and (draw := rng.random()) < 0.25:
            grid.remove(f"{part.name} {rng.choice(list(OTHER))}")
            if draw < 0.1:
                grid.remove(*(f"{part.name} {pole}" for pole in OTHER if f"{part.name} {pole}" in grid)).add(part)
        elif part.kind == "dc_line":
            if rng.random() < rigid:
                grid.remove(f"{part.name} return")
            if rng.random() < 0.15:
                grid.remove(f"{part.name} positive", f"{part.name} negative").add(part)
    with_poles = {part.dc_bus for part in grid if getattr(part, "pole", "both") != "both"}
    for bus in (part.name for part in whole if part.kind == "dc_bus"):
        grid.update(bus, earth_r_ohm=None)
        if bus in with_poles:
            if rng.random() < 0.3:
                grid.update(bus, earth_r_ohm=rng.choice([0, 1.5]), max_earth_ka=rng.choice([None, 0.3]))
            grid.update(bus, max_neutral_v_pu=rng.choice([0.1, 0.01]), return_transfer=bool(rng.random() < rigid / 2))
    return grid


def mirrored(grid):
    """The same names, each on the other pole."""

    def swapped(part):
        fields = {field: OTHER[own] for field in ("pole", "conductor") if (own := getattr(part, field, "")) in OTHER}
        return dataclasses.replace(part, **fields)

    return gr.Grid(grid.name).add(*map(swapped, grid))


def on_every_pole(poles, out):
    """A balanced grid's outage, in that grid split into poles."""
    parts = {name: [name, f"{name} positive", f"{name} negative", f"{name} return"] for name in out}
    return {part: left for name, left in out.items() for part in parts[name] if part in poles}


def assert_kirchhoff(grid, result, tolerance=2e-3):
    """Check the current law at each node, Ohm's law on each conductor, the losses and the balance of power."""
    buses, into, at_ac, lost = result.dc_bus, defaultdict(float), defaultdict(float), 0.0
    is_split = buses[["v_positive_kv", "v_neutral_kv", "v_negative_kv"]].notna().any(axis=1)

    def kv(bus, terminal):
        if is_split[bus]:
            return buses.loc[bus, f"v_{terminal}_kv"]
        return buses.v_kv[bus] * {"positive": 1, "negative": -1}[terminal]

    def drive(bus, pole, p_mw):
        high, low = {"both": ("positive", "negative"), "positive": ("positive", "neutral")}.get(
            pole, ("neutral", "negative")
        )
        across = kv(bus, high) - kv(bus, low)
        into[bus, high] += p_mw / across
        into[bus, low] -= p_mw / across
        return across / grid[bus].vn_kv / (2 if pole == "both" else 1)

    for part in grid:
        share = min(result.out.get(getattr(part, end, None), 1) for end in ("name", "dc_bus", "from_bus", "to_bus"))
        row = getattr(result, part.kind).loc[part.name]
        if part.kind == "ac_bus":
            at_ac[part.name] += row.shed_mw - row.load_mw + row.generation_mw
        elif part.kind == "ac_line":
            at_ac[part.from_bus] -= row.p_from_mw
            at_ac[part.to_bus] += row.p_from_mw
        elif part.kind == "dc_bus" and not np.isnan(row.earth_ka):
            assert row.v_neutral_kv == approx(part.earth_r_ohm * row.earth_ka, abs=1e-5), part.name
            into[part.name, "neutral"] -= row.earth_ka
            lost += part.earth_r_ohm * row.earth_ka**2
        elif part.kind == "converter" and not np.isnan(row.loading):
            u, rating = drive(part.dc_bus, part.pole, row.p_dc_mw), share * part.rating_mw
            current = row.p_dc_mw / u
            loss = part.loss_a_pu * rating + part.loss_b_pu * abs(current) + part.loss_c_pu * current**2 / rating
            assert (row.p_ac_mw - row.p_dc_mw, row.u_pu) == approx((loss, u), abs=tolerance), part.name
            at_ac[part.ac_bus] -= row.p_ac_mw
            lost -= row.p_dc_mw
        elif part.kind == "dcdc" and not np.isnan(row.loading):
            u_from, u_to = drive(part.from_bus, "both", -row.p_from_mw), drive(part.to_bus, "both", row.p_to_mw)
            to_kv = grid[part.to_bus].vn_kv
            i_ka = row.p_to_mw / (2 * u_to * to_kv)
            assert (row.ratio * u_from - u_to) * to_kv == approx(part.r_ohm / share * i_ka, abs=1e-4), part.name
            lost += 2 * part.r_ohm / share * i_ka**2
        elif part.kind == "dc_line" and not np.isnan(row.loading):
            currents = {part.conductor.replace("return", "neutral"): row.i_ka}
            if part.conductor == "both":
                currents = {"positive": row.i_ka, "negative": row.i_negative_ka if is_split[part.to_bus] else -row.i_ka}
            r_ohm = part.length_km * part.r_ohm_per_km / share
            for terminal, i_ka in currents.items():
                drop = np.nan_to_num(kv(part.from_bus, terminal) - kv(part.to_bus, terminal))
                assert drop == approx(r_ohm * i_ka, abs=1e-4), part.name
                into[part.from_bus, terminal] -= i_ka
                into[part.to_bus, terminal] += i_ka
            assert row.loss_mw == approx(r_ohm * sum(i_ka**2 for i_ka in currents.values()), abs=tolerance), part.name
            lost += row.loss_mw
    for note in (note for note in result.notes if note.startswith("Return transfer")):
        pole = note.split()[3]
        for bus in note.removesuffix(".").split("neutral at ")[1].split(", "):
            assert kv(bus, pole) == approx(kv(bus, "neutral"), abs=1e-5)
            into[bus, "neutral"] += into.pop((bus, pole), 0.0)
    assert into == approx(dict.fromkeys(into, 0), abs=tolerance / 200)
    assert at_ac == approx(dict.fromkeys(at_ac, 0), abs=tolerance)
    assert lost == approx(0, abs=5 * tolerance)


def assert_within_pole_limits(grid, result):
    """Check the limits that only a grid with poles has."""
    for part in grid:
        row = getattr(result, part.kind).loc[part.name]
        if part.kind == "dc_bus":
            assert not max(abs(row.v_positive_kv), abs(row.v_negative_kv)) > part.max_v_pu * part.vn_kv + 1e-4
            assert not abs(row.v_neutral_kv) > part.max_neutral_v_pu * part.vn_kv + 1e-4
            assert not abs(row.earth_ka) > (part.max_earth_ka or np.inf) + 1e-6
        elif part.kind == "converter" and not np.isnan(row.u_pu):
            assert grid[part.dc_bus].min_v_pu - 1e-7 <= row.u_pu <= grid[part.dc_bus].max_v_pu + 1e-7
        assert not row.get("loading", 0) > 1 + 1e-5, part.name
