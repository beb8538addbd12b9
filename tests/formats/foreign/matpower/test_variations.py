"""Seeded variations of what changes an imported case's answer, against MATPOWER's equations or a hand calculation."""

import math
import random

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from tests.formats.foreign.matpower_texts import AC, CONVERTERS, loaded, power_models

seeded = pytest.mark.parametrize("seed", range(8))


def case(base_mva=100, **tables):
    matrices = {name: "; ".join(" ".join(map(str, row)) for row in rows) for name, rows in tables.items()}
    return f"mpc.baseMVA = {base_mva};\n" + "".join(f"mpc.{name} = [{rows}];\n" for name, rows in matrices.items())


def bus(number, kind=1, load=0, angle=0):
    return [number, kind, load, 0, 0, 0, 1, 1, angle, 400, 1, 1.1, 0.9]


def gen(at, p_mw=0, high=1000, low=0, status=1):
    return [at, p_mw, 0, 0, 0, 1, 100, status, high, low]


def branch(start, end, x=0.1, rating=0, ratio=0, shift=0):
    return [start, end, 0, x, 0, rating, 0, 0, ratio, shift, 1]


@pytest.mark.parametrize("seed", range(20))
def test_flows_are_those_of_a_dc_power_flow(tmp_path, seed):
    chance, size = random.Random(seed), 6
    draw, base_mva = chance.uniform, chance.choice([100, 40])
    angles = {n: draw(-8, 8) for n in chance.sample(range(size), chance.randint(1, 3))}
    loads = [draw(0, 90) for _ in range(size)]
    ends = [(n, (n + 1) % size) for n in range(size)] + [(0, 3), (4, 1)]
    lines = [(*pair, draw(0.05, 0.3), 0, draw(0.9, 1.1), chance.choice([0, draw(-20, 20)])) for pair in ends]
    limits = [(0, 0), (200, 0), (200, -30)]
    units = [(n, draw(-60, 60), *chance.choice(limits)) for n in range(size) if n not in angles]
    slacks = [(n, draw(-9, 9), *chance.choice([*limits, (0, -500)])) for n in angles]
    p_mw, loss_mw = draw(-50, 50), draw(0, 3)
    text = case(
        base_mva,
        bus=[bus(n, 3 if n in angles else 2, loads[n], angles.get(n, 1)) for n in range(size)],
        gen=[gen(*unit) for unit in units + slacks],
        branch=[branch(*line) for line in lines],
        dcline=[[2, 5, 1, p_mw, 0, 0, 0, 1, 1, -70, 60, 0, 0, 0, 0, loss_mw, 0]],
    )

    injection = -np.array(loads)
    for at, power in [(unit[0], unit[1]) for unit in units] + [(2, -p_mw), (5, p_mw - loss_mw)]:
        injection[at] += power
    incidence = np.array([np.eye(size)[start] - np.eye(size)[end] for start, end in ends])
    mw_per_degree = np.array([base_mva * math.radians(1) / (x * ratio) for _, _, x, _, ratio, _ in lines])
    shifts = np.array([line[-1] for line in lines])
    matrix, right = incidence.T * mw_per_degree @ incidence, injection + incidence.T @ (mw_per_degree * shifts)
    for n, angle in angles.items():
        matrix[n], right[n] = np.eye(size)[n], angle
    expected = mw_per_degree * (incidence @ np.linalg.solve(matrix, right) - shifts)
    assert gr.power_flow(loaded(tmp_path, text)).ac_line["p_from_mw"].to_numpy() == approx(expected, abs=1e-6)


def test_one_slack_with_capacity_needs_no_angle(tmp_path):
    text = case(bus=[bus(1, 3, angle=9), bus(2, 3, 50)], gen=[gen(1), gen(2, status=0)], branch=[branch(1, 2)])
    assert loaded(tmp_path, text)["gen1"] == gr.Generator("gen1", bus="bus1", max_p_mw=1000)


def test_what_only_a_power_flow_follows_is_neither_supply_nor_load(tmp_path):
    units = [gen(1, high=0), gen(2, 30, high=0), gen(2, -25, high=40, low=-60)]
    grid = loaded(tmp_path, case(bus=[bus(1, 3), bus(2, 1, 100)], gen=units, branch=[branch(1, 2)]))
    assert gr.power_flow(grid).generator["p_mw"].tolist() == approx([95, 30, -25])
    assert gr.shed_load(grid).shed_mw == approx(60, abs=1e-3)


@pytest.mark.parametrize(
    ("unit", "load_mw"),
    [
        (gen(1, -20, 0, -150), 150),
        (gen(1, 0, -30, -80), 80),
        (gen(1, -20, 0, "-Inf"), 20),
        (gen(1, -20, 0, -9999), 20),
        (gen(1, -20, 0, -150, status=0), 0),
    ],
)
def test_a_dispatchable_load_demands_its_pmin(tmp_path, unit, load_mw):
    assert loaded(tmp_path, case(bus=[bus(1, 3)], gen=[unit, gen(1)]))["bus1"].load_mw == load_mw


@seeded
@pytest.mark.parametrize("table", ["pst", "sssc"])
def test_a_shifter_moves_within_its_range(tmp_path, table, seed):
    chance = random.Random(seed)
    degree, base_mva, prefix = chance.uniform(1, 8), chance.choice([100, 200]), chance.choice(["br", table])
    limits, reach = ("angmin angmax", degree) if table == "pst" else ("vqmin vqmax", math.tan(math.radians(degree)))
    rates = chance.choice(["rate_a rate_b rate_c", "rateA rateB rateC"])
    header = f"%column_names% f_bus t_bus {prefix}_r {prefix}_x {prefix}_b {rates} angle {prefix}_status {limits}\n"
    x = 0.1 * base_mva / 100
    text = case(base_mva, bus=[bus(1, 3), bus(2, 1, 500)], gen=[gen(1)], branch=[branch(1, 2, x, 100)])
    rows = f"1 2 0 {x} 0 300 0 0 0 1 {-reach} {reach / 2}; 8 9 0 0 0 0 0 0 0 0 0 0"
    grid = loaded(tmp_path, text + chance.choice([header, header, ""]) + f"mpc.{table} = [{rows}];")
    assert gr.power_flow(grid).ac_line["p_from_mw"].tolist() == approx([250, 250])
    assert gr.shed_load(grid).shed_mw == approx(500 - 200 - 1000 * math.radians(degree), abs=1e-3)
    assert "column" not in grid.description


def test_a_shifter_without_reactance(tmp_path):
    text = case(bus=[bus(1, 3), bus(2, 1, 200)], gen=[gen(1)], branch=[branch(1, 2), branch(1, 2, 0, shift=3)])
    assert gr.power_flow(loaded(tmp_path, text)).ac_line["p_from_mw"].iloc[0] == approx(52.36, abs=0.02)


@seeded
def test_a_dcline_has_a_limit_for_each_direction(tmp_path, seed):
    chance = random.Random(seed)
    forward, backward, p_mw = chance.uniform(20, 99), chance.uniform(20, 99), chance.choice([-10, 0, 10])
    link = [1, 2, 1, p_mw, 0, 0, 0, 1, 1, -backward, forward, 0, 0, 0, 0, 2, 0]
    grid = loaded(tmp_path, case(bus=[bus(1, 3, 100), bus(2, 3, 100)], gen=[gen(1), gen(2)], dcline=[link]))
    shed = [gr.shed_load(grid, out=[unit]).shed_mw for unit in ("gen2", "gen1")]
    assert shed == approx([102 - forward, 102 - backward], abs=1e-3)


def ideal_link(first=CONVERTERS[0], **second):
    return power_models(**second).replace(CONVERTERS[0], first).replace("1 2 0.02 0 0 160", "1 2 0 0 0 0")


@seeded
def test_a_converter_has_a_limit_for_each_direction(tmp_path, seed):
    chance = random.Random(seed)
    takes, gives = chance.uniform(10, 80), chance.uniform(10, 80)
    grid = loaded(tmp_path, ideal_link(Pacmax=takes, Pacmin=-gives, P_g=chance.choice([-5, 0, 5])))
    assert gr.shed_load(grid).shed_mw == approx(150 - 30 - gives, abs=1e-3)
    assert gr.shed_load(grid.update("gen2", max_p_mw=900), out=["gen1"]).shed_mw == approx(90 - takes, abs=1e-3)


def test_a_limit_beyond_the_loss_law_or_below_the_no_load_loss(tmp_path):
    unit = loaded(tmp_path, ideal_link(Pacmax=9999, Pacmin=-100, rtf=0.05))["conv2"]
    assert (unit.rating_mw, unit.max_inverter_mw) == (approx(0.25 / 0.0005), 100)
    assert loaded(tmp_path, ideal_link(Pacmax=0.5, LossA=1))["conv2"].direction == "inverter"


@pytest.mark.parametrize(
    ("second", "directions"),
    [
        ({"P_g": 120}, ["rectifier", "inverter"]),
        ({"P_g": -20}, ["inverter", "rectifier"]),
        ({"P_g": 0, "type_dc": 3, "Pdcset": -20}, ["inverter", "rectifier"]),
        ({"P_g": 0}, ["both", "both"]),
    ],
)
def test_an_lcc_slack_runs_against_the_other_end(tmp_path, second, directions):
    slack = CONVERTERS[0].replace("1 1 2 1   0 0 0", "1 1 2 1 0 0 1")
    grid = loaded(tmp_path, ideal_link(slack, islcc=1, **second))
    assert grid.table("converter")["direction"].tolist() == directions


@pytest.mark.parametrize("pacset", [None, 70, -70])
def test_droop_on_the_ac_side(tmp_path, pacset):
    text = ideal_link(type_dc=4, LossA=3, P_g=60)
    if pacset:
        text = text.replace("Qacmin", "Qacmin Pacset").replace("50 -50;", f"50 -50 {pacset};")
    grid = loaded(tmp_path, text)
    # The slack holds 1.02 pu, which adds 0.02 / 0.05 pu to what is delivered.
    assert gr.power_flow(grid).converter.loc["conv2", "p_ac_mw"] == approx(-abs(pacset or 60) - 40)
    assert "Pacset" not in grid.description
    assert ("direction of a droop" in grid.description) == (pacset != -70)


@pytest.mark.parametrize("pdcset", [-80, 80])
def test_the_warning_on_droop_does_not_depend_on_pdcset(tmp_path, pdcset):
    assert "slope has the other sign" in loaded(tmp_path, power_models(type_dc=3, Pdcset=pdcset)).description


@seeded
def test_base_voltages_change_no_result_in_pu(tmp_path, seed):
    chance = random.Random(seed)
    clean = power_models().replace("160 0 0 1", "0 0 0 1").replace("dcpol = 2", f"dcpol = {chance.choice([1, 2])}")
    number = chance.choice([1, 2])
    mixed = loaded(tmp_path, clean.replace(f"{number} 1 0 1 200", f"{number} 1 0 1 {chance.uniform(50, 800)}"))
    expected = gr.power_flow(loaded(tmp_path, clean)).dc_bus["v_pu"].tolist()
    assert gr.power_flow(mixed).dc_bus["v_pu"].tolist() == approx(expected)
    assert gr.shed_load(mixed, out=["branchdc1"]).shed_mw == approx(120, abs=1e-3)


def test_an_area_without_a_slack_is_named(tmp_path):
    assert "1 × slack of an AC area that has none" in loaded(tmp_path, AC).description


def test_a_dispatchable_load_that_is_alone_on_a_reference_bus_is_still_a_load(tmp_path):
    units = [gen(1, -150, high=0, low=-150), gen(2, 120, high=100)]
    grid = loaded(tmp_path, case(bus=[bus(1, 3), bus(2, 2)], gen=units, branch=[branch(2, 1)]))
    assert gr.shed_load(grid).shed_mw == approx(50)
    assert gr.power_flow(grid).ac_line["p_from_mw"]["branch1"] == approx(120)
