"""Accents in grids that are built in Python, and notes in a conversion."""

import pytest

import gridrel as gr
from gridrel.formats.conversion import warn_of_losses

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")


def test_references_and_maintenance_find_a_name_in_the_other_form():
    grid = gr.Grid(profiles={"é": [0.5]}).add(
        gr.ACBus("Köln", load_mw=80, profile="e\u0301"),
        gr.Generator("Süd", bus="Ko\u0308ln", max_p_mw=100),
    )
    result = gr.assess(grid, gr.Sequential(2, seed=1, maintenance=[("Su\u0308d", 0, 10)]))
    assert result.eens_mwh_per_year.value == pytest.approx(40 * 10)


def test_a_conversion_warns_of_notes_and_not_of_a_model_named_in_the_other_form(tmp_path):
    (path := tmp_path / "g.toml").write_text(
        'format = "gridrel/1"\ndc_bus = [{ name = "D", vn_kv = 1, outage_model = "e\u0301", notes = "x" }]\n'
        '[equipment."é"]\nkind = "series"\nparts = ["u\u0308"]\n'
        '[equipment."ü"]\nunavailability = 0.1\nrepair_hours = 5',
        "utf-8",
    )
    assert gr.load(path)["D"].outage_model.energy_unavailability == pytest.approx(0.1)
    with pytest.warns(gr.GridrelWarning, match="its notes are left out"):
        warn_of_losses(path)
