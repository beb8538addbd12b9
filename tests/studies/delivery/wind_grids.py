"""Wind grids, and their delivery by hand or by a model that shares no code with gridrel."""

import functools
import itertools
import math

import numpy as np
from scipy.optimize import minimize

import gridrel as gr

TERMS = "available", "curtailed", "undelivered", "losses", "delivered"
WIND = [0.0, 0.3, 0.3, 0.7, 1.0, 1.0]
Q = 0.08
METHODS = {
    "enumeration": gr.Enumeration(),
    "monte-carlo": gr.MonteCarlo(samples=20_000, seed=1),
    "importance": gr.ImportanceSampling(samples=5000, seed=1),
    "sequential": gr.Sequential(years=120, seed=1),
}


def radial(*, lossy=False, wind=WIND, hours_per_year=600, **changes):
    """500 MW of wind behind a link of 400 MW, whose cable is out 8 % of the time."""
    losses = {"loss_a_pu": 0.002, "loss_c_pu": 0.01} if lossy else {}
    grid = gr.Grid("radial", profiles=wind and {"wind": wind}, hours_per_year=hours_per_year).add(
        gr.ACBus("sea"),
        gr.ACBus("city", load_mw=900),
        gr.Generator("farm", bus="sea", max_p_mw=500, profile=wind and "wind", must_take=True),
        gr.Generator("gas", bus="city", max_p_mw=1000),
        *(gr.DCBus(name, vn_kv=320, max_v_pu=1) for name in "ab"),
        gr.Converter("rectifier", ac_bus="sea", dc_bus="a", rating_mw=400, **losses),
        gr.Converter("inverter", ac_bus="city", dc_bus="b", rating_mw=400, control="voltage", v_set_pu=0.99, **losses),
        gr.DCLine(
            "cable",
            from_bus="a",
            to_bus="b",
            length_km=200,
            r_ohm_per_km=0.01 * lossy,
            unavailability=Q,
            repair_hours=10,
        ),
    )
    for name, fields in changes.items():
        grid.update(name, **fields)
    return grid


def arriving_mw(sent_mw, lossy):
    """The radial link by hand, with its sending end at 1 pu."""
    if not lossy:
        return sent_mw
    idle, bend, r = 0.8, 0.01 / 400, 2 / (2 * 320**2)
    if sent_mw == 0:
        # The city then supplies both no-load losses, and is the end at 1 pu.
        current = (1 - math.sqrt(1 - 4 * (r + bend) * idle)) / (2 * (r + bend))
        return -(current + idle + bend * current**2)
    current = (math.sqrt(1 + 4 * bend * (sent_mw - idle)) - 1) / (2 * bend)
    return (1 - r * current) * current - idle - bend * current**2


def radial_by_hand(lossy, hours=600):
    sent = [min(500 * share, 400) for share in WIND]
    available, output = 500 * np.mean(WIND), np.mean(sent)
    arrives = np.mean([arriving_mw(mw, lossy) for mw in sent])
    terms = available, available - output, Q * output, (1 - Q) * (output - arrives), (1 - Q) * arrives
    return dict(zip(TERMS, hours * np.array(terms), strict=True))


def random_hub(seed):
    """Two farms and a town on a lossy DC triangle. Its load limits the wind in some hours, and is shed in others."""
    rng = np.random.default_rng(seed)

    def fails():
        return {"unavailability": rng.uniform(0.03, 0.2), "repair_hours": rng.uniform(2, 9)}

    profiles = {name: rng.uniform(0.15, 1, 3) for name in "AB"}
    grid = gr.Grid("random hub", profiles=profiles, hours_per_year=300).add(
        gr.ACBus("A"),
        gr.ACBus("B"),
        gr.ACBus("C", load_mw=(load := rng.uniform(350, 800))),
        *(gr.Generator(f"G{n}", bus=n, max_p_mw=rng.uniform(300, 500), profile=n, must_take=True) for n in "AB"),
        gr.Generator("GC", bus="C", max_p_mw=load * rng.uniform(0.6, 1.2)),
        *(gr.DCBus(name, vn_kv=200) for name in "abc"),
        *(
            gr.Converter(f"C{n}", ac_bus=n, dc_bus=n.lower(), rating_mw=rng.uniform(*size), loss_c_pu=0.015)
            for n, size in zip("ABC", [(250, 500), (250, 500), (450, 800)], strict=True)
        ),
        *(
            gr.DCLine(
                one + other, from_bus=one, to_bus=other, length_km=rng.uniform(50, 200), r_ohm_per_km=0.01,
                max_i_ka=rng.uniform(0.8, 1.6), **fails(),
            )
            for one, other in ("ab", "ac", "bc")
        ),
    )  # fmt: skip
    return grid.update(["GA", "CB", "GC"][seed % 3], **fails())


def solved_apart(grid, out, hour):
    """Return the must-take output and the delivery of a state, by three solves: shed, other generation, losses."""
    base, ends = 500.0, {"ab": (0, 1), "ac": (0, 2), "bc": (1, 2)}
    lines = [(grid[name], *ends[name]) for name in ends if name not in out]
    rating = np.array([grid[f"C{n}"].rating_mw for n in "ABC"]) / base
    most = [grid[f"G{n}"].max_p_mw * grid.profiles.get(n, {hour: 1})[hour] * (f"G{n}" not in out) / base for n in "ABC"]
    load = grid["C"].load_mw / base

    # x has the voltages less 1, in per cent, the three outputs and the shed.
    def line_currents(x):
        return [(x[i] - x[j]) / 100 * 2 * 200**2 / (line.length_km * 0.01) / base for line, i, j in lines]

    def p_ac(x):
        current = np.zeros(3)
        for (_, i, j), flow in zip(lines, line_currents(x), strict=True):
            current[[i, j]] += flow, -flow
        return (1 + x[:3] / 100) * current + 0.015 * current**2 / rating

    def room(x):
        of_lines = [line.max_i_ka * 400 / base for line, _, _ in lines]
        limit, flow = np.array([*rating, *of_lines]), np.array([*p_ac(x), *line_currents(x)])
        return np.concatenate([limit - flow, limit + flow])

    most = [mw * (f"C{n}" not in out) for mw, n in zip(most, "ABC", strict=True)]
    # Bounds that meet would be dropped, and leave a bus that is cut off with an empty equation.
    bounds = [(-5, 5)] * 3 + [(0, mw + 1e-9) for mw in most] + [(0, load)]
    rules = [
        {"type": "eq", "fun": lambda x: x[3:6] + np.array([0, 0, x[6] - load]) - p_ac(x)},
        {"type": "ineq", "fun": room},
    ]
    x = np.array([4, 4, 4, 0, 0, 0, load])
    for aim in ([6], [5], [3, 4]):
        weights = np.isin(np.arange(7), aim) * 1.0
        x = minimize(
            weights.dot, x, jac=lambda _, w=weights: w, bounds=bounds, constraints=rules, tol=1e-12, method="SLSQP"
        ).x
        bounds[aim[0]] = 0, min(bounds[aim[0]][1], x[aim[0]] + 1e-8)
    return base * (x[3] + x[4]), base * (load - x[6] - x[5])


class EveryHour:
    """A random hub in every state and hour."""

    def __init__(self, seed):
        self.grid = grid = random_hub(seed)
        self.q = {c.name: c.unavailability for c in grid if getattr(c, "unavailability", None)}
        self.outs = [frozenset(out) for size in range(5) for out in itertools.combinations(self.q, size)]
        self.output, self.delivered = np.moveaxis(
            [[solved_apart(grid, out, h) for h in range(3)] for out in self.outs], 2, 0
        )
        lost = self.output[0] - self.output
        self.undelivered = lost * (np.abs(lost) > 0.01)

    def mean(self, hourly, **changed):
        q = self.q | changed
        chances = [math.prod(q[name] if name in out else 1 - q[name] for name in q) for out in self.outs]
        return float(chances @ hourly.mean(axis=1))


every_hour = functools.cache(EveryHour)
