"""What is allowed but doubtful, and what looks odd but is meant."""

import unicodedata

import pytest

import gridrel as gr

COMPOSED = "Münster"
DECOMPOSED = unicodedata.normalize("NFD", COMPOSED)


def town(name="G", **outages):
    return gr.Grid().add(gr.ACBus("town", load_mw=100), gr.Generator(name, bus="town", max_p_mw=150, **outages))


@pytest.mark.parametrize(
    "study", [gr.shed_load, gr.power_flow, gr.screen, gr.cut_sets, gr.assess, gr.importance, gr.diagnose]
)
def test_every_study_warns_of_a_load_with_nothing_attached(study):
    grid = town(unavailability=0.1).add(gr.ACBus("Total load", load_mw=100), gr.ACBus("spare"))
    with pytest.warns(gr.GridrelWarning, match="Nothing is attached to ac_bus 'Total load', so 100 MW of load is shed"):
        study(grid)


@pytest.mark.filterwarnings("ignore:Nothing in this grid can fail")
@pytest.mark.parametrize("never", [{}, {"unavailability": 0}, {"failure_rate_per_year": 0}])
@pytest.mark.parametrize("method", [gr.Enumeration(), gr.Sequential(years=1)])
def test_what_never_fails_may_be_repaired_in_no_time(never, method):
    assert gr.assess(town(repair_hours=0, **never), method).lolp.value == 0


@pytest.mark.parametrize("never", [{"unavailability": 0}, {"failure_rate_per_year": 0}])
def test_so_may_a_part_of_equipment(never):
    parts = (
        gr.equipment.Unit("ideal", repair_hours=0, **never),
        gr.equipment.Unit("real", unavailability=0.1, repair_hours=5),
    )
    assert gr.equipment.Series("both", parts).energy_unavailability == pytest.approx(0.1)


@pytest.mark.parametrize("fails", [{"unavailability": 0.1}, {"failure_rate_per_year": 1}])
def test_what_fails_may_not(fails):
    with pytest.raises(gr.InputError, match="repair_hours must be greater than 0"):
        town(repair_hours=0, **fails)
    with pytest.raises(gr.InputError, match="repair_hours must be greater than 0"):
        gr.equipment.Unit("part", repair_hours=0, **fails)


@pytest.mark.parametrize(("declared", "typed"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)])
def test_accents_in_either_form_are_one_name_which_stays_as_declared(declared, typed):
    grid = town(declared, unavailability=0.1)
    assert typed in grid and grid.update(typed, max_p_mw=120)[typed].name == declared
    assert gr.shed_load(grid, typed).out == {declared: 0}
    assert list(gr.screen(grid, contingencies=[typed]).table["out"]) == [(declared,)]
    assert list(gr.screen(grid, candidates=[typed]).table["out"]) == [(declared,)]
    assert gr.assess(grid, gr.Enumeration(), undelivered=[typed]).by_generator.index.tolist() == [declared]


def test_two_components_of_one_name_in_two_forms_are_pointed_out():
    with pytest.warns(gr.GridrelWarning, match="count as two components"):
        gr.shed_load(town(COMPOSED).add(gr.Generator(DECOMPOSED, bus="town", max_p_mw=1)))
