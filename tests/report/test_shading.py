import itertools
import random

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.path import Path

import gridrel as gr
from gridrel.report.diagram.drawing import drawing_of
from gridrel.report.diagram.layout import Layout
from gridrel.report.diagram.overlay import overlay_of
from gridrel.report.diagram.symbols import SHADE, SYMBOL
from tests.studies.contingency_grids import link
from tests.studies.protected_grids import dc_line, random_protection, stations


def drawn(grid, result=None):
    layout = Layout(grid)
    return layout, drawing_of(layout, overlay_of(grid, result, (), None))


def bands(drawing):
    """Return the fill of each zone, and then of the key's swatches."""
    return [shape for shape in drawing.shapes if shape.layer == SHADE and shape.fill != "none"]


def covers(band, point):
    return any(Path(part).contains_point((point.real, point.imag)) for part in band.path.to_polygons())


def words(drawing):
    return [label.text for label in drawing.labels]


def test_a_grid_that_states_no_protection_shows_none():
    _, drawing = drawn(link())
    assert not bands(drawing) and "DC breaker" not in words(drawing)
    assert not [shape for shape in drawing.shapes if (shape.owner, shape.layer) == ("L1", SYMBOL)]


@pytest.mark.parametrize(
    "grid", [link().update("a", restore_hours=1), link().update("L1", breaker_failure_probability=0.01)]
)
def test_a_selective_grid_that_states_its_protection_has_breakers_and_no_shading(grid):
    _, drawing = drawn(grid)
    assert not bands(drawing) and "DC breaker" in words(drawing)
    assert len([shape for shape in drawing.shapes if shape.owner in ("L1", "L2") and shape.layer == SYMBOL]) == 4


@pytest.mark.parametrize("ends", ["ab", "ba"])
@pytest.mark.parametrize(("breakers", "at"), [("from", [0]), ("to", [1]), ("both", [0, 1]), ("none", [])])
def test_breakers_are_at_the_ends_that_have_them(ends, breakers, at):
    layout, drawing = drawn(stations(a=1, b=1).update("a", restore_hours=1).add(dc_line(*ends, "L", breakers=breakers)))
    squares = [shape.points[:4].mean() for shape in drawing.shapes if (shape.owner, shape.layer) == ("L", SYMBOL)]
    assert [np.argmin([abs(square - layout.at[bus]) for bus in ends]) for square in squares] == at


def test_a_band_ends_at_the_breaker_and_keeps_off_a_parallel_line():
    layout, drawing = drawn(link().update("L1", breakers="to"))
    band, along = bands(drawing)[0], layout.facing["L1"]
    assert [covers(band, layout.at[name]) for name in ("a", "L1", "L2", "b")] == [True, True, False, False]
    assert [covers(band, layout.breakers["L1"]["b"] + step * along) for step in (-2, 2)] == [True, False]
    assert [covers(band, layout.breakers["L2"]["a"] + step * along) for step in (-2, 2)] == [True, False]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error")
def test_each_band_covers_its_zone_and_no_other_bus_and_has_its_number(seed):
    grid = random_protection(random.Random(seed))
    layout, drawing = drawn(grid)
    shared = [zone for zone in gr.protection_zones(grid) if len(zone) > 1]
    for number, (zone, band) in enumerate(zip(shared, bands(drawing)[: len(shared)], strict=True), 1):
        assert all(covers(band, layout.at[name]) for name in zone)
        assert not any(covers(band, layout.at[bus]) for bus in set(grid.table("dc_bus").index) - zone)
        assert f"Z{number}" in words(drawing)


def test_neighbours_differ_when_there_are_more_zones_than_colours():
    buses = [f"b{number}" for number in range(13)]
    ring = (dc_line(one, other, breakers="to") for one, other in itertools.pairwise([*buses, buses[0]]))
    _, drawing = drawn(stations(**dict.fromkeys(buses, 1)).add(*ring))
    fills = [band.fill for band in bands(drawing)[:13]]
    assert all(one != other for one, other in itertools.pairwise([*fills, fills[0]]))
    assert "protection zones Z1 to Z13: each trips as one" in words(drawing)


def test_under_a_colour_scale_the_bands_are_pale_grey():
    grid = link().update("L1", breakers="to").update("L2", breakers="from")
    _, drawing = drawn(grid, gr.power_flow(grid))
    one, other = (to_rgb(band.fill) for band in bands(drawing)[:2])
    assert one != other and all(np.ptp(fill) < 0.03 and min(fill) > 0.8 for fill in (one, other))
    assert "protection zone Z1: 1,000 MW of converters" in words(drawing)
