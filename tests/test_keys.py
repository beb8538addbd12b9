"""Headings with units, and advice on unknown keys."""

import math

import pytest

import gridrel as gr
from gridrel.errors import suggestion
from gridrel.formats.native.component_rows import FIELDS, numeric_columns
from gridrel.keys import quantity_of, read_heading

KEYS = [name for fields in FIELDS.values() for name in fields]


@pytest.mark.parametrize(
    ("typed", "key", "factor"),
    [
        ("Rating (GW)", "rating_mw", 1000),
        ("RatingGW", "rating_mw", 1000),
        ("LOAD [KW]", "load_mw", 1e-3),
        ("load mw", "load_mw", 1),
        ("Load/W", "load_mw", 1e-6),
        ("load_mw (MW)", "load_mw", 1),
        ("Ｌｏａｄ（ＭＷ）", "load_mw", 1),
        ("Pmax in GW", "max_p_mw", 1000),
        ("max_rectifier_kw", "max_rectifier_mw", 1e-3),
        ("Vn (V)", "vn_kv", 1e-3),
        ("Max I (A)", "max_i_ka", 1e-3),
        ("R (mΩ/km)", "r_ohm_per_km", 1e-3),
        ("R / (\u2126/100 km)", "r_ohm_per_km", 0.01),
        ("Resistance (µΩ/m)", "r_ohm_per_km", 1e-3),
        ("R (mOhm)", "r_ohm", 1e-3),
        ("Length, miles", "length_km", 1.609344),
        ("Droop (GW/kV)", "droop_mw_per_kv", 1000),
        ("Shift (°)", "shift_degree", 1),
        ("Max shift (rad)", "max_shift_degree", 180 / math.pi),
        ("Loss A (%)", "loss_a_pu", 0.01),
        ("X (p.u.)", "x_pu", 1),
        ("Repair (days)", "repair_hours", 24),
        ("Repair time / weeks", "repair_hours", 168),
        ("MTTR Hr", "repair_hours", 1),
        ("Mean time to repair (MTTR) [min]", "repair_hours", 1 / 60),
        ("Failure rate [1/a]", "failure_rate_per_year", 1),
        ("Failure rate/yr", "failure_rate_per_year", 1),
        ("λ (h⁻¹)", "failure_rate_per_year", 8760),
        ("Failure rate (FIT)", "failure_rate_per_year", 8.76e-6),
        ("Failure rate (per 10⁶ h)", "failure_rate_per_year", 8.76e-3),
        ("Failure rate per year (%)", "failure_rate_per_year", 0.01),
        ("Failure rate (1/(km·a))", "failure_rate_per_100km_year", 100),
        ("Failure rate per 1000 km (occ./yr)", "failure_rate_per_100km_year", 0.1),
        ("FOR", "unavailability", 1),
        ("Forced outage rate (%)", "unavailability", 0.01),
        ("Unavailability (‰)", "unavailability", 1e-3),
        ("Unavailability (h/yr)", "unavailability", 1 / 8760),
    ],
)
def test_a_unit_is_converted(typed, key, factor):
    reading = read_heading(typed, KEYS)
    assert (reading.key, float(reading.factor)) == (key, pytest.approx(factor, rel=1e-12))


@pytest.mark.parametrize(
    "typed",
    [
        *("Load", "Load (MVA)", "Load (MWh)", "Load (mW)", "load_mW", "Load (%)", "Load MW (%)", "load_mw (kW)"),
        *("R (MΩ/km)", "R (Ω·km)", "X", "X (Ω)", "V set (kV)", "Droop (kV/MW)", "Length (furlongs)"),
        *("Repairs", "Repair (1/yr)", "Repair/yr", "repair_hours (days)", "MTTR", "Repair (m)"),
        *(
            "Failure rate (per 100 km)",
            "Failure rate (years)",
            "Unavailability (×1000)",
            "Unavailability (h)",
            "FOR (%) (%)",
        ),
    ],
)
def test_a_unit_that_is_missing_unknown_or_of_another_dimension_is_not_read(typed):
    assert read_heading(typed, KEYS) is None


def test_every_numeric_field_shows_its_unit_in_its_name():
    bare = {column for kind in FIELDS for column in numeric_columns(kind) if not quantity_of(column)}
    assert bare == {"x", "y", "shed_cost"}


@pytest.mark.parametrize(
    ("kind", "typed", "advice"),
    [
        ("generator", "repair_days", "repair_hours are in hours, so multiply by 24"),
        ("converter", "rating_gw", "rating_mw are in MW, so multiply by 1000"),
        ("dc_line", "max_i_a", "max_i_ka are in kA, so divide by 1000"),
        ("dc_line", "r_ohm", "does not convert"),
        ("ac_line", "x_ohm", "does not convert"),
        ("converter", "rating_mva", "does not convert"),
        ("generator", "availability", "which is 1 − availability"),
        ("generator", "availabilty", "which is 1 − availability"),
        ("generator", "mttf", "8760 / MTTF"),
        ("generator", "repair_rate", "8760 / the repair rate"),
        ("generator", "unavailability_percent", "divide by 100"),
        ("generator", "mttr", "did you mean 'repair_hours'? Its values are in hours"),
        ("generator", "unavailabilty", "did you mean 'unavailability'?"),
        ("dc_line", "form_bus", "did you mean 'from_bus'?"),
    ],
)
def test_advice_keeps_the_meaning(kind, typed, advice):
    hint = suggestion(typed, FIELDS[kind])
    assert advice in hint
    assert ("did you mean" in hint) == ("did you mean" in advice)


@pytest.mark.parametrize(
    ("kind", "typed"),
    [
        ("dc_line", "min_i_ka"),
        ("converter", "min_rectifier_mw"),
        ("converter", "loss_pu"),
        ("generator", "max_q_mw"),
        ("generator", "out_of_service"),
        ("generator", "unreliability"),
        ("dcdc", "max_rating"),
    ],
)
def test_a_key_that_means_something_else_gets_no_hint(kind, typed):
    assert suggestion(typed, FIELDS[kind]) == ""


def test_python_keywords_and_equipment_keys_get_the_same_advice(tmp_path):
    with pytest.raises(gr.InputError, match="multiply by 24"):
        gr.DCBus("D", vn_kv=320, repair_days=2)
    (tmp_path / "g.toml").write_text('format = "gridrel/1"\n[equipment.a]\navailability = 0.9\nrepair_days = 2')
    with pytest.raises(gr.InputError, match=r"(?s)1 − availability.*multiply by 24"):
        gr.load(tmp_path / "g.toml")
