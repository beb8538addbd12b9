import copy
import json
import random
import tomllib
from dataclasses import replace

import pytest

from gridrel import equipment as eq
from gridrel.equipment.schema import blocks_from_tables, blocks_to_tables
from gridrel.errors import InputError
from gridrel.formats.equipment_file import load_equipment, save_equipment
from tests.equipment.papers import guo_link, unit

CELL = eq.Submodule(igbt_failure_rate_per_year=0.004, other_failure_rates_per_year={"cap": 0.002}, spare_igbts=1)
WARM = eq.MMC(
    submodules=9,
    submodule_failure_rate_per_year=0.1,
    redundancy="warm_standby",
    standby_failure_rate_per_year=0,
)
EVERY_KIND = [
    guo_link(),
    eq.Unit('odd "name".\n变', unavailability=1 / 3, repair_hours=7, failed_capacity=0.5, part_type="odd"),
    eq.Parallel("twins", [unit("a", 1, 2), unit("a", 3, 4), unit("twins", 1, 1)], ratings=[1, 2, 3], cap=4),
    eq.CommonMode("tower", eq.KOutOfN("two", [unit("c", 1, 2)] * 3, k=2), failure_rate_per_year=1, repair_hours=2),
    eq.MarkovChain(
        "chain", states={"b": 0, "a": 1}, rates_per_year={"a": {"b": 1}, "b": {"a": 2}}, failures={"a": ["b"]}
    ),
    eq.SpareUnits("pool", failure_rate_per_year=1, repair_hours=9, install_hours=0, spares=2, units=2, crews=1),
    eq.SpareParts("gis", failure_rate_per_year=1, repair_hours=9, spares=0, restock_hours=3, delivery_hours=4),
    eq.RepairableMMC("ageing", eq.MMC(submodules=9, submodule=CELL, beta=0.1), repair_hours=5),
    eq.RepairableMMC("warm", WARM, repair_hours=5, maintenance_interval_years=2, maintenance_hours=0),
    eq.vsc_terminal("vsc"),
    eq.mmc_station("mmc", spare_submodules=4),
    eq.lcc_station("lcc", direction="inverter"),
    eq.line_with_breakers("line", length_km=100, poles=2),
]


def read(text):
    return blocks_from_tables(tomllib.loads(text))


def test_every_kind_round_trips(tmp_path):
    expected = {block.name: block for block in EVERY_KIND}
    save_equipment(EVERY_KIND, tmp_path / "blocks.toml")
    assert load_equipment(tmp_path / "blocks.toml") == expected
    as_json = json.dumps(blocks_to_tables(EVERY_KIND)[0], sort_keys=True)
    assert blocks_from_tables(json.loads(as_json)) == expected


def test_equal_blocks_share_a_table_and_namesakes_do_not():
    first, second, third = unit("u", 1, 2), unit("u", 3, 4), unit("u 1", 5, 6)
    holder = eq.Series("holder", [second, first])
    tables, names = blocks_to_tables([first, second, unit("u", 1, 2), third, holder])
    assert names == ["u", "u 2", "u", "u 1", "holder"]
    assert blocks_from_tables(tables) == {
        "u": first,
        "u 2": replace(second, name="u 2"),
        "u 1": third,
        "holder": holder,
    }


def test_parts_by_name_by_count_and_in_place():
    blocks = read("""
        [pole]
        kind = "series"
        parts = [
          "valve",
          { use = "valve", count = 2 },
          { name = "bus", count = 2, failure_rate_per_year = 3, repair_hours = 4 },
        ]
        [valve]
        failure_rate_per_year = 1
        repair_hours = 2
        [station]
        kind = "lcc_station"
        direction = "inverter"
        bridges = { use = "valve", count = 4 }
        transformer = { failure_rate_per_year = 5, repair_hours = 6 }
        ac_filters = []
    """)
    valve = unit("valve", 1, 2)
    assert blocks["pole"] == eq.Series("pole", [valve] * 3 + [unit("bus", 3, 4)] * 2)
    assert blocks["station"] == eq.lcc_station(
        "station",
        direction="inverter",
        bridges=[valve] * 4,
        transformer=unit("transformer", 5, 6),
        ac_filters=[],
    )


def test_every_fault_is_reported_once():
    with pytest.raises(InputError) as refusal:
        read("""
            a = { failure_rate = 1, repair_hours = -2 }
            b = { kind = "seris", parts = ["a"] }
            c = { kind = "series", parts = ["a", "valv", { name = "inner", unavailability = 0.1 }] }
            valve = { kind = "mmc", submodules = 9, repair_hours = 1, submodule = { igbt = 1 }, arm = 6 }
        """)
    expected = [
        "block 'a': unknown key 'failure_rate'; did you mean 'failure_rate_per_year'?",
        "block 'a': repair_hours must be a number from 0",
        "block 'b': kind must be one of",
        "block 'c': no block is named 'valv'; did you mean 'valve'?",
        "block 'c', part 'inner': repair_hours is missing",
        "block 'valve', submodule: unknown key 'igbt'; did you mean 'igbt_failure_rate_per_year'?",
        "block 'valve', submodule: igbt_failure_rate_per_year is missing",
        "block 'valve': unknown key 'arm'; did you mean 'arms'?",
    ]
    assert [fault[: len(start)] for fault, start in zip(refusal.value.faults, expected, strict=True)] == expected


def chain_of_tables(length, count, step=1):
    tables = [
        f'b{at} = {{ kind = "series", parts = [{{ use = "b{at + 1}", count = {count} }}] }}' for at in range(length)
    ]
    return "\n".join([*tables, f"b{length} = {{ unavailability = 0.1, repair_hours = 1 }}"][::step])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a = { kind = "series", parts = ["a"] }', "block 'a': it refers to itself: 'a' -> 'a'"),
        (
            'a = { kind = "series", parts = ["b"] }\nb = { kind = "vsc_terminal", buses = "a" }',
            "'a' -> 'b' -> 'a'",
        ),
        ('a = { parts = ["b"] }', "kind is missing; parts is a key of series, parallel"),
        ("a = { repair_hours = 1, spares = 1 }", "kind is missing; spares is a key of spare_units"),
        ('a = { kind = "series", parts = [] }', "block 'a': parts must be a list with at least one"),
        ('a = { kind = "series", parts = [3] }', "takes blocks' names or tables, not 3"),
        (
            'a = { kind = "series", parts = [{ use = "b", repair_hours = 3 }] }',
            "only count can stand beside use",
        ),
        ('a = { kind = "series", parts = [{ use = "a", count = 1e15 }] }', "count must be a whole number"),
        (
            'a = { kind = "mmc", submodules = 9, repair_hours = 1 }',
            "block 'a': give exactly one of submodule",
        ),
        ("a = { count = 2, unavailability = 0.1, repair_hours = 1 }", "count is only for a part"),
        ("repair_hours = 3", "must be a table"),
        (chain_of_tables(12, 10), "100,000 parts"),
        (chain_of_tables(2000, 1), "deep"),
        (chain_of_tables(100, 1, step=-1), "deep"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_large_blocks_are_refused_before_they_fill_the_memory(monkeypatch):
    monkeypatch.setattr("gridrel.equipment.schema.MAX_STORED_ENTRIES", 50_000)
    wide = 'w = { kind = "parallel", parts = { count = 99, unavailability = 0.1, repair_hours = 1 } }'
    with pytest.raises(InputError, match="too large together"):
        read("\n".join([wide, *(f'c{at} = {{ kind = "series", parts = "w" }}' for at in range(9))]))


def test_any_wrong_value_is_an_input_error():
    rng, (tables, _) = random.Random(4), blocks_to_tables(EVERY_KIND)
    wrong = [
        None,
        True,
        -1,
        0,
        1e300,
        1e-300,
        float("nan"),
        "",
        "x",
        [],
        [[]],
        {},
        {"a": {}},
        [1, "a"],
        {"use": 1},
    ]
    refused = 0
    for _ in range(400):
        name = rng.choice(list(tables))
        holder = changed = {name: copy.deepcopy(tables[name])}
        key = name
        while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.9:
            holder = holder[key]
            key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        holder[key] = rng.choice(wrong)
        try:
            assert 0 <= blocks_from_tables(changed)[name].energy_availability <= 1
        except InputError as error:
            assert all(fault.startswith("block ") for fault in error.faults)
            refused += 1
    assert refused > 300


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[equipment.a]", "format is missing"),
        ('format = "gridrel/2"', "this version of gridrel reads"),
        ('format = "gridrel/1"\n[equipmnt.a]', "did you mean 'equipment'"),
        ('format = "gridrel/1"\n[[equipment]]', "equipment must hold tables"),
        ('format = "gridrel/1"\n[equipment.a]', "block 'a': repair_hours is missing"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        load_equipment(tmp_path / "bad.toml")


def test_a_refused_save_leaves_the_file(tmp_path):
    path = tmp_path / "kept.toml"
    save_equipment(guo_link(), path)
    with pytest.raises(InputError, match="must be a block"):
        save_equipment([guo_link(), 3], path)
    assert load_equipment(path) == {"link": guo_link()}
