"""Every native format gives back the grid that was saved, and a damaged file gives only a clean error."""

import csv
import itertools
import random
import re
import zipfile

import networkx as nx
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gridrel as gr
from gridrel import equipment as eq

FORMATS = ["g.toml", "g.json", "g.xlsx", "g"]
AWKWARD = [
    *("=1+1", "+A", "-B", "@C", "'=D", "''@", "'s-Gravenhage", "#N/A", "# E", "#", "1", "1.0", "1,0", "007"),
    *(
        "1e5",
        "1,200",
        "TRUE",
        "no",
        "nan",
        "张北",
        "Köln",
        "a;=b",
        'say "x"',
        "A + B",
        "A",
        "B",
        "a, b",
        "[1]",
    ),
    *(
        "name",
        "time",
        "'time",
        "Hour",
        "notes",
        "wind",
        "Wind",
        "_x000D_",
        "_x005F_",
        "\u200bz",
        "sep=;",
        "<b>&",
    ),
    *("2024-01-01", "a.b[1]", "a\\b", "states", "use", "😀"),
    *("Time (min)", "Time (s)", "minutes", "settlement period", "12:00"),
]
TEXTS = st.sampled_from(AWKWARD) | st.text(max_size=8) | st.text(" \t\r\n'=\"\x07", max_size=4)
NAMES = (st.sampled_from(AWKWARD) | st.text(st.characters(categories="LNPS"), min_size=1, max_size=6)).filter(
    lambda name: "⇄" not in name
)
POSITIVE = st.floats(1e-9, 1e9) | st.sampled_from([1.962, 1200.0, 0.1 + 0.2])
STEPS = st.sampled_from([60, 15, 5, 1, 1.5, 1 / 3, 1 / 60, 120, 1440, 10080])


@st.composite
def blocks(draw, taken):
    name, part, up, down = draw(st.lists(NAMES | TEXTS.filter(str.strip), min_size=4, max_size=4, unique=True))
    unit = eq.Unit(part, failure_rate_per_year=draw(st.floats(0.01, 9)), repair_hours=1.125)
    chain = eq.MarkovChain(part, states={up: 1, down: 0}, rates_per_year={up: {down: 1.5}, down: {up: 90}}, start=down)
    bank = eq.Bank(name, [unit, unit], capacities=[1, 0.75, 0])
    common = eq.CommonMode(name, bank, failure_rate_per_year=0.1, repair_hours=3)
    block = draw(st.sampled_from([unit, chain, bank, common, eq.Series(name, [chain, bank, unit])]))
    return taken.setdefault(block.name, block)


@st.composite
def grids(draw):
    a, b, d, e, *rest = draw(st.lists(NAMES, min_size=13, max_size=13, unique=True))
    hours = st.lists(POSITIVE | st.just(0.0), min_size=3, max_size=3)
    profiles = draw(st.dictionaries(NAMES, hours, max_size=3))
    outages = st.one_of(
        st.fixed_dictionaries({"in_service": st.booleans()}),
        st.fixed_dictionaries({"failure_rate_per_year": POSITIVE, "repair_hours": POSITIVE}),
        st.fixed_dictionaries({"unavailability": st.floats(0, 1)}),
        st.fixed_dictionaries({"outage_model": blocks({})}),
    )
    emergency = st.fixed_dictionaries({"emergency_rating_pu": st.floats(1, 9) | st.sampled_from([1.0, 1.125])})
    protection = {
        "breakers": draw(st.sampled_from(["both", "from", "to", "none"])),
        "breaker_failure_probability": draw(st.floats(0, 1)),
    }
    members = draw(st.lists(st.sampled_from([d, *rest[:5]]), min_size=1, max_size=3, unique=True))
    grid = gr.Grid(draw(TEXTS), description=draw(TEXTS), hours_per_year=draw(POSITIVE), profiles=profiles)
    grid.profile_step_minutes = draw(STEPS | POSITIVE)
    return grid.add(
        gr.ACBus(a, load_mw=draw(POSITIVE), profile=draw(st.sampled_from([None, *profiles]))),
        gr.ACBus(b, x=-draw(POSITIVE), y=0, max_infeed_loss_mw=draw(st.sampled_from([None, 0]) | POSITIVE)),
        gr.DCBus(d, vn_kv=320, poles=1, **draw(outages)),
        gr.DCBus(e, vn_kv=320, poles=1, restore_hours=draw(POSITIVE)),
        gr.Generator(rest[0], bus=b, max_p_mw=draw(POSITIVE), **draw(outages)),
        gr.Converter(rest[1], ac_bus=a, dc_bus=d, rating_mw=9, control="power", p_set_mw=-1.25, **draw(outages)),
        gr.DCLine(rest[2], from_bus=e, to_bus=d, length_km=5, r_ohm_per_km=draw(POSITIVE), construction="cable"),
        gr.DCLine(rest[6], from_bus=e, to_bus=d, length_km=5, r_ohm_per_km=1, **protection, **draw(emergency)),
        gr.Converter(rest[7], ac_bus=b, dc_bus=e, rating_mw=9, **draw(emergency)),
        gr.ACLine(rest[8], from_bus=a, to_bus=b, p_set_mw=-draw(POSITIVE), **draw(emergency)),
        gr.DCDCConverter(rest[3], from_bus=d, to_bus=e, rating_mw=draw(POSITIVE), **draw(emergency)),
        gr.ACLine(rest[4], from_bus=a, to_bus=b, x_pu=draw(st.none() | POSITIVE)),
        gr.CommonOutage(rest[5], components=members, **draw(outages)),
    )


@pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")
@pytest.mark.parametrize("file", FORMATS)
@settings(max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(grid=grids())
def test_a_random_grid_comes_back_equal(tmp_path_factory, file, grid):
    path = tmp_path_factory.mktemp("trip") / file
    gr.save(grid, path)
    assert gr.load(path) == grid


@pytest.mark.parametrize("step", [60, 15])
@pytest.mark.parametrize("file", FORMATS)
def test_every_awkward_name_and_template_comes_back(tmp_path, file, step):
    templates = [
        eq.mmc_station("MMC", spare_submodules=4),
        eq.lcc_station("LCC", direction="inverter"),
        eq.vsc_terminal("VSC"),
        eq.line_with_breakers("line", length_km=80, poles=2),
    ]
    grid = gr.Grid("=name", description=" two\r\nlines\n", profiles={name: [1.0, 0.5] for name in AWKWARD})
    grid.profile_step_minutes = step
    grid.add(*(gr.ACBus(name, profile=name) for name in AWKWARD))
    grid.add(*(gr.DCBus(block.name, vn_kv=1, outage_model=block) for block in templates))
    gr.save(grid, tmp_path / file)
    assert gr.load(tmp_path / file) == grid


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_name_alone_heads_a_profile(tmp_path, name):
    for used, step in itertools.product((name, None), (60, 15)):
        grid = gr.Grid(profiles={name: [1.0, 1.025]}, profile_step_minutes=step).add(gr.ACBus("bus", profile=used))
        gr.save(grid, tmp_path / "g.toml")
        assert gr.load(tmp_path / "g.toml") == grid


def test_graphml_states_the_step(tmp_path):
    gr.save(gr.Grid(profile_step_minutes=15), tmp_path / "g.graphml")
    assert nx.read_graphml(tmp_path / "g.graphml").graph["profile_step_minutes"] == 15


@pytest.mark.parametrize("file", FORMATS)
def test_an_empty_grid_comes_back(tmp_path, file):
    gr.save(gr.Grid(), tmp_path / file)
    assert gr.load(tmp_path / file) == gr.Grid()


@pytest.mark.parametrize("file", FORMATS)
def test_different_models_with_one_name_stay_apart(tmp_path, file):
    units = {name: eq.Unit("bar", unavailability=share, repair_hours=5) for name, share in (("A", 0.1), ("B", 0.2))}
    gr.save(gr.Grid().add(*(gr.DCBus(name, vn_kv=1, outage_model=units[name]) for name in units)), tmp_path / file)
    assert [bus.outage_model.unavailability for bus in gr.load(tmp_path / file)] == [0.1, 0.2]


def test_no_name_becomes_a_formula(tmp_path):
    grid = gr.Grid("=A1", profiles={"=B1": [1]}).add(*(gr.ACBus(name) for name in AWKWARD))
    gr.save(grid, tmp_path / "g.xlsx")
    gr.save(grid, tmp_path / "g")
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "g.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {"=A1", "=B1", "=1+1"} <= {cell.value for cell in cells}
    for path in (tmp_path / "g").iterdir():
        for delimiter in ",;":
            rows = csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=delimiter)
            assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]


JUNK = [
    "",
    "0",
    "-1",
    "1e999",
    "9" * 400,
    "nan",
    "true",
    "null",
    "[]",
    "[[1]]",
    "{}",
    '"x"',
    '"',
    ",",
    "\n",
    "é",
]


def damaged(text, rng):
    pieces = re.split(r'("[^"\n]*"|[\w.]+)', text)
    for _ in range(rng.randint(1, 3)):
        pieces[rng.randrange(len(pieces))] = rng.choice(rng.choice([JUNK, pieces]))
    return "".join(pieces)


def damage(path, rng):
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        hit = rng.choice([name for name in parts if "sheets/sheet" in name or name == "xl/workbook.xml"])
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, damaged(text, rng) if name == hit else text)
    else:
        file = rng.choice(sorted(path.iterdir())) if path.is_dir() else path
        file.write_text(damaged(file.read_text("utf-8"), rng), "utf-8")


@pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")
@pytest.mark.parametrize(("file", "trials"), [("g.toml", 100), ("g.json", 100), ("g", 60), ("g.xlsx", 15)])
def test_a_damaged_file_gives_a_valid_grid_or_an_error_that_names_it(tmp_path, file, trials):
    station = eq.Bank("station", [eq.Unit("pole", unavailability=0.1, repair_hours=9)] * 2, capacities=[1, 0.5, 0])
    grid = gr.Grid("link", hours_per_year=8736, profiles={"load": [0.5, 1]}).add(
        gr.ACBus("city", load_mw=90, profile="load"),
        gr.DCBus("shore", vn_kv=320, in_service=False),
        gr.Converter("C", ac_bus="city", dc_bus="shore", rating_mw=100, outage_model=station),
        gr.CommonOutage("storm", components=["C", "shore"], unavailability=0.01),
    )
    for seed in range(trials):
        (folder := tmp_path / str(seed)).mkdir()
        gr.save(grid, folder / file)
        damage(folder / file, random.Random(seed))
        try:
            gr.load(folder / file).validate()
        except gr.InputError as error:
            assert error.faults[0].startswith(str(folder))
