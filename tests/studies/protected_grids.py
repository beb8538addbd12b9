"""Small grids with DC breakers in various places."""

import gridrel as gr


def stations(**rating_mw):
    grid = gr.Grid()
    for bus, mw in rating_mw.items():
        converter = gr.Converter(f"{bus} converter", ac_bus=f"{bus} AC", dc_bus=bus, rating_mw=mw)
        grid.add(gr.DCBus(bus, vn_kv=320), gr.ACBus(f"{bus} AC"), converter)
    return grid


def dc_line(one, other, name=None, **fields):
    return gr.DCLine(name or f"{one}-{other}", from_bus=one, to_bus=other, length_km=10, r_ohm_per_km=0.01, **fields)


def random_protection(random):
    """Return a grid with loops, parallel lines, DC/DC converters, common outages and things out of service."""
    buses = [f"b{number}" for number in range(random.randint(2, 8))]
    grid = stations(**{bus: 100 * random.randint(1, 9) for bus in buses})
    for number in range(random.randint(1, 2 * len(buses))):
        breakers = random.choice(["both", "from", "to", "none"])
        grid.add(dc_line(*random.sample(buses, 2), f"L{number}", breakers=breakers))
    for number in range(random.randint(0, 2)):
        one, other = random.sample(buses, 2)
        grid.add(gr.DCDCConverter(f"D{number}", from_bus=one, to_bus=other, rating_mw=50))
    fallible = [c.name for c in grid if c.kind != "ac_bus"]
    grid.add(*(gr.CommonOutage(f"storm {number}", components=random.sample(fallible, 3)) for number in range(2)))
    for name in (*fallible, "storm 0", "storm 1"):
        rates = {"failure_rate_per_year": random.uniform(0.1, 2), "repair_hours": random.uniform(5, 900)}
        grid.update(name, in_service=random.random() > 0.15, **rates)
    for bus in buses:
        grid.update(bus, restore_hours=random.choice([0, 0.5, 2]))
    return grid
