"""The base case: the feasible operating point that is nearest to what a grid states."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats
from gridrel.errors import InputError
from gridrel.model.grid import Grid
from gridrel.physics.base_case.set_points import Changes, set_points_for
from gridrel.physics.components.ac_line import SHIFT
from gridrel.physics.components.by_pole.converter import U
from gridrel.physics.components.kind import Point
from gridrel.physics.flow.pole_voltages import PoleVoltages
from gridrel.physics.flow.power_flow import Flows, flows_of, violations
from gridrel.physics.islands import conditions_of
from gridrel.physics.network import SHED_THRESHOLD_MW, STATED, Network
from gridrel.physics.sharing import network_of, shared
from gridrel.physics.shedding.conflict import conflict_in_words
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.nearest import Target, nearest
from gridrel.physics.shedding.optimum import Optimum, optimum_with
from gridrel.physics.shedding.shed_load import point_of
from gridrel.physics.shedding.solver_interface import Status
from gridrel.wording import remark, some_of

# What a distance counts as, in MW. Among the powers that are not stated, generators give way before converters.
_MW_PER_PU, _MW_PER_DEGREE = 5000.0, 10.0
_FREE_GENERATOR = 0.2


class BaseCase(NamedTuple):
    """The fields that change, by component, and what the user should know of that."""

    changes: Changes
    cautions: list[str]


def dispatch(grid: Grid, hour: int | None = None) -> Grid:
    """Return a copy whose schedules, set points and ratios are a feasible operating point with nothing out.

    The point has the least shed, then the most must-take power, and among those is nearest, by least squares, to what
    the grid states. The copy's power flow reproduces it: every generator gets a schedule, and every converter a
    control. Where load must be shed, the copy has that much less, with a warning. If no point keeps all limits, an
    InputError names them.

    With an ``hour``, the copy is a snapshot of that row of the profiles, and has none itself.

    >>> import gridrel as gr
    >>> grid = gr.Grid().add(
    ...     gr.ACBus("plant"),
    ...     gr.ACBus("town", load_mw=150),
    ...     gr.ACLine("line", from_bus="plant", to_bus="town", rating_mw=100),
    ...     gr.Generator("far", bus="plant", max_p_mw=200, p_mw=150),
    ...     gr.Generator("near", bus="town", max_p_mw=80, p_mw=0),
    ... )
    >>> gr.dispatch(grid).table("generator")["p_mw"].round(3).to_dict()
    {'far': 100.0, 'near': 50.0}
    """
    network = network_of(grid)
    base = base_case(shared(Formulation, network), at := network.hour(hour))
    for caution in base.cautions:
        remark(caution)
    copy = grid.copy()
    for name, fields in base.changes.items():
        copy.update(name, **fields)
    made = "Schedules and set points are a feasible dispatch"
    if at != STATED:
        copy.profiles, made = None, f"{made} of {network.when(at)}, whose loads and generation it keeps"
    copy.description = "\n".join(filter(None, [grid.description.rstrip(), f"{made}.", *base.cautions]))
    return copy


def base_case(formulation: Formulation, hour: int) -> BaseCase:
    """Return what makes a network's intact power flow feasible at an hour, and the same at every hour then."""
    network, cautions = formulation.network, []
    stated = flows_of(network, np.ones((1, len(network.names))), np.array([hour]))
    point, when = stated.point, "" if hour == STATED else f" at {network.when(hour)}"
    is_feasible = stated.converged[0] and not violations(network, stated)[0]

    def runs_less_than(output: Floats) -> bool:
        return bool(
            (output - stated.point["generator_p_mw"][0])[network.generators.must_take].sum() > SHED_THRESHOLD_MW
        )

    if not is_feasible or runs_less_than(stated.conditions.max_p[0]):
        formulation = _as_in(stated, formulation) if network.has_poles else formulation
        least = _least_shed(formulation, hour, when)
        output = formulation.value(least.solution.x, "generator_p_mw")
        if not is_feasible or runs_less_than(output):
            closest = nearest(formulation, least, _targets(network, stated, output))
            if closest.solution.status is not Status.OPTIMAL:
                closest = least
                cautions.append(
                    f"The dispatch{when} is feasible, but the search for the nearest to the stated one failed."
                )
            point = point_of(formulation, closest)
    cautions += _shed_in_words(network, point, when)
    changes, demoted = set_points_for(network, hour, stated, point)
    if demoted:
        cautions.append(
            f"In the dispatch{when}, {some_of(demoted)} must keep a power instead of a voltage, a ratio or an angle: "
            "those that hold one together could not share the power as the limits need."
        )
    return BaseCase(changes, cautions)


def _as_in(stated: Flows, formulation: Formulation) -> Formulation:
    """Load shedding leaves each neutral free, where a power flow holds some."""
    network, controls = formulation.network, stated.controls
    holds_ratio = controls.branch_holds_ratio[:, len(network.kinds["dc_line"]) :]
    even = PoleVoltages(network, stated.conditions).even(controls.regulates, holds_ratio)
    midpoints, neutrals, _ = network.wiring.at_terminals(controls.earthed)
    return formulation.held_to(even | midpoints, neutrals)


def _least_shed(formulation: Formulation, hour: int, when: str) -> Optimum:
    network = formulation.network
    least = optimum_with(formulation, intact := np.ones(len(network.names)), hour, network.generators.marked())
    if (status := least.solution.status) is Status.OPTIMAL and not least.minimum_dropped.any():
        return least
    causes = [] if status is Status.INFEASIBLE else [f"the solver ended with: {status}"]
    if status is Status.OPTIMAL:
        # Load shedding gives up minimum outputs that cannot be kept, and a power flow would list them as broken.
        units = [repr(network.generators.names[unit]) for unit in np.flatnonzero(least.minimum_dropped)]
        causes = [f"the grid cannot take the min_p_mw of {some_of(units, 8)}"]
        conditions = conditions_of(network, intact[None], np.array([hour]))
        least = dataclasses.replace(least, conditions=conditions, infeasible_island=formulation.instances(conditions))
    why = "; ".join(filter(None, [*causes, conflict_in_words(formulation, least)])) or "its limits conflict"
    raise InputError(f"no feasible dispatch was found{when}, whatever is shed: {why}")


def _targets(network: Network, stated: Flows, best_output: Floats) -> dict[str, Target]:
    """What the grid states is its power flow, or where that has no solution, its set points.

    A must-take generator aims at its ``best_output`` instead, as more than that could only be burnt in losses.
    """
    converters, dcdc, controls = network.converters, network.kinds["dcdc"], stated.controls
    fallback = {"generator_p_mw": controls.generator_p, "converter_p_ac_mw": controls.p_set}
    point = {name: values[0] for name, values in (stated.point | ({} if stated.converged[0] else fallback)).items()}
    regulates = controls.holds_voltage[0] | (controls.droop[0] > 0)
    u = converters.u(stated.point)[0] if stated.converged[0] else controls.v_set[0]
    voltage, of_converter = (U, np.arange(len(converters))) if network.has_poles else ("v_pu", converters.dc_bus)
    v_pu = np.full(len(point[voltage]), np.nan)
    v_pu[of_converter[regulates]] = u[regulates]

    scheduled, delivers = ~np.isnan(network.generators.schedule), dcdc.where("control", "power")
    ordered = converters.where("control", "power", "droop") & ~controls.holds_voltage[0] & ~controls.follows_ac[0]
    # Squares over the rating make converters that are free share a change by their ratings, as their controls do.
    by_rating = np.sqrt(converters.rating.max(initial=0.0) / converters.rating)
    lines = network.kinds["ac_line"]
    ties = np.where(np.isnan(lines.values("x_pu")), np.nan_to_num(point["ac_line_p_mw"]), np.nan)
    output = np.where(network.generators.must_take, best_output, point["generator_p_mw"])
    targets = {
        "generator_p_mw": Target(output, np.where(scheduled, 1.0, _FREE_GENERATOR), scheduled),
        "converter_p_ac_mw": Target(point["converter_p_ac_mw"], np.where(ordered, 1.0, by_rating), ordered),
        "ac_line_p_mw": Target(ties, _FREE_GENERATOR, False),
        voltage: Target(v_pu, _MW_PER_PU),
        "dcdc_ratio": Target(np.where(delivers, np.nan, dcdc.values("ratio")), _MW_PER_PU),
        "dcdc_p_to_mw": Target(np.where(delivers, dcdc.values("p_set_mw"), np.nan), 1.0),
    }
    if SHIFT in lines.variables:
        targets[SHIFT] = Target(lines.values("shift_degree"), _MW_PER_DEGREE)
    return targets


def _shed_in_words(network: Network, point: Point, when: str) -> list[str]:
    if (shed := point["shed_mw"][0]).sum() <= SHED_THRESHOLD_MW:
        return []
    most_first = np.argsort(-shed.round(2), kind="stable")[: np.count_nonzero(shed)]
    places = some_of(f"{shed[bus]:,.2f} MW at {network.ac_buses.names[bus]}" for bus in most_first)
    return [
        f"With nothing out{when}, the grid must shed {shed.sum():,.2f} MW, so the dispatch has less load: {places}."
    ]
