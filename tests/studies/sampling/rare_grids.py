"""Grids whose EENS has a rare, severe part beside common, mild ones. Each comes with its EENS, worked out by hand."""

import numpy as np

import gridrel as gr


def feeder(name, bus, unavailability, **others):
    return gr.ACLine(name, from_bus="source", to_bus=bus, unavailability=unavailability, repair_hours=100, **others)


def rare_lines(lines=2, unavailability=0.005, villages=1, city_mw=3000):
    """A city that any one of its lines can feed, and villages of 5 MW with a poor line each."""
    grid = gr.Grid().add(
        gr.ACBus("source"), gr.ACBus("city", load_mw=city_mw), gr.Generator("G", bus="source", max_p_mw=10 * city_mw)
    )
    for number in range(villages):
        grid.add(
            gr.ACBus(f"village {number}", load_mw=5),
            feeder(f"spur {number}" if number else "spur", f"village {number}", 0.05),
        )
    grid.add(*(feeder(f"main {number + 1}", "city", unavailability) for number in range(lines)))
    return grid, 8760 * (villages * 5 * 0.05 + city_mw * unavailability**lines)


def among_harmless(count, **settings):
    """The same among spare units, some likelier to fail than the city's lines and some less."""
    grid, eens = rare_lines(**settings)
    for number, unavailability in enumerate(np.geomspace(0.001, 0.08, count)):
        grid.add(gr.Generator(f"g{number}", bus="source", max_p_mw=9, unavailability=unavailability, repair_hours=50))
    return grid, eens


def derated(unavailability=0.005):
    """Two stations of 2,000 MW for 3,000 MW of load: one may be at half, but not both."""
    grid, eens = rare_lines(lines=0, city_mw=3000)
    half = gr.equipment.Unit("half", unavailability=unavailability / 2, repair_hours=100)
    for name in "AB":
        grid.add(gr.Generator(name, bus="city", max_p_mw=2000, outage_model=gr.equipment.Parallel("two", [half, half])))
    q = unavailability / 2
    shed = 1000 * 6 * q**2 * (1 - q) ** 2 + 2000 * 4 * q**3 * (1 - q) + 3000 * q**4
    return grid, eens + 8760 * (shed - 3000)


def common_outage(unavailability=0.005):
    """Two lines share their towers, and a third runs alone."""
    grid, eens = rare_lines(lines=1, unavailability=unavailability)
    grid.add(*(gr.ACLine(name, from_bus="source", to_bus="city") for name in ("left", "right")))
    grid.add(gr.CommonOutage("towers", components=["left", "right"], unavailability=unavailability, repair_hours=100))
    return grid, eens + 8760 * 3000 * (unavailability**2 - unavailability)


def at_the_peak(unavailability=0.03):
    """The city needs its lines only in one hour of 40, and another, larger load peaks at other times."""
    grid, eens = rare_lines(unavailability=unavailability)
    hours = np.arange(400)
    grid.profiles = {"city": np.where(hours % 40 == 7, 1.0, 0.1), "works": np.where(hours % 40 > 20, 1.0, 0.2)}
    grid.update("city", profile="city").update("source", load_mw=9000, profile="works")
    grid.add(gr.Generator("local", bus="city", max_p_mw=300))
    return grid, eens + 8760 * unavailability**2 * (2700 / 40 - 3000)


def one_extreme_hour(rows=40_000):
    """With nothing out, one hour is short of 3,000 MW."""
    grid, eens = rare_lines(unavailability=0)
    grid.profiles = {"city": np.where(np.arange(rows) == 1234, 2.0, 1.0)}
    grid.update("city", profile="city").update("G", max_p_mw=3005)
    return grid, eens + 8760 * (3000 - 0.05 * 5) / rows


def many_cities(count=30, unavailability=0.001):
    """No pair matters much alone."""
    grid, eens = rare_lines(unavailability=0)
    grid.update("G", max_p_mw=1e6)
    for city in map(str, range(count)):
        grid.add(gr.ACBus(city, load_mw=3000), *(feeder(city + end, city, unavailability) for end in "ab"))
    return grid, eens + 8760 * count * 3000 * unavailability**2
