"""The preliminary stage of a balanced grid: the least shed, from a programme of only the limits that matter.

Every state starts at one operating point, which is worked out from the grid and lies well inside its limits. A limit
that is broken joins the programme as a row of sensitivities, until none is. Moving a set point costs next to nothing,
so a state that needs no shed ends at a feasible point nearby. One that sheds more than its AC islands lack must meet
the conditions of optimality.
"""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.model.understood import BALANCED_GRID, LIMITS_BY_DIRECTION, PHASE_SHIFTS, Understood
from gridrel.physics.conditions import Conditions
from gridrel.physics.network import Network
from gridrel.physics.numerics.few_rows import programme_of
from gridrel.physics.numerics.mesh import Factorised, mesh_of
from gridrel.physics.shedding.formulation import (
    EVEN_OUTPUT,
    EVENNESS,
    MUST_TAKE_PRICE,
    OTHERS_PRICE,
    SHED_FIRST,
    WASTE_PRICE,
)
from gridrel.physics.shortcuts.binding_limits import HIGHEST_PRICE, Book, Terms, settle_each
from gridrel.physics.shortcuts.linear_grid import PU_PER_UNIT, Layout, State, Tangents, Watched
from gridrel.physics.shortcuts.set_points import PULL, Aim, Batch, Start

_UNDERSTOOD = Understood(BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION)

_MOST_ROWS = 256
_MARGIN = 0.7
"""The share of each line's and each voltage's range that the start keeps to, where it can."""
_TIE_REACTANCE = 1e-3


class Redispatch:
    """The method, set up for one network that it :meth:`suits`.

    A controllable tie is taken as a line with a phase shifter of a very wide range, and a DC/DC converter as a line.
    """

    @staticmethod
    def suits(network: Network) -> bool:
        """Say whether it understands the grid. DC/DC converters must be able to stay at a ratio of 1."""
        return _UNDERSTOOD.covers(network.contents) and bool((network.dc_branches.flow_limit >= 0).all())

    def __init__(self, network: Network, intact: Conditions) -> None:
        self._network, ac, dc = network, network.ac_branches, network.dc_branches
        ac_count, dc_count, converters = len(network.ac_buses), len(network.dc_buses), len(network.converters)
        self._ac = mesh_of(ac_count, ac.from_bus, ac.to_bus, np.nan_to_num(ac.impedance, nan=_TIE_REACTANCE))
        self._dc = mesh_of(dc_count, dc.from_bus, dc.to_bus, dc.impedance)
        loaded = np.flatnonzero(network.ac_buses.load > 0)
        pushing = np.flatnonzero(np.isnan(ac.impedance) | ac.offset_range.any(axis=0))
        buses, offsets = np.append(network.generators.bus, loaded), [ac_count, dc_count, dc_count, len(dc.limit)]
        self._layout = Layout(
            buses.astype(np.uint32), len(network.generators), pushing.astype(np.uint32), *np.cumsum(offsets).tolist()
        )
        self._start, self._terms, first = self._idle(pushing), self._terms_of(pushing), self._batch(intact)
        self._intact, self._delivers = intact, dict[bytes, bool]()
        self._factors = Factorised.of(self._ac, first.ac_capacity[0], first.ac_island[0])

        quantities = self._layout.ac_flow + len(ac.limit)
        self._programme = programme_of(len(self._start.point), rows := min(_MOST_ROWS, quantities))
        self._watched = Watched(*map(np.zeros, (*[quantities] * 3, converters, ac_count, dc_count, ac_count)))
        self._tangents = Tangents(*map(np.zeros, (converters, dc_count, converters, converters)))
        self._state = State._make(
            [
                *map(np.zeros, (ac_count, len(ac.limit), len(dc.limit), converters)),
                np.zeros(ac_count, dtype=np.uint32),
                *(np.zeros(size, dtype=np.int64) for size in (dc_count, ac_count, converters, dc_count)),
            ]
        )
        row_of, broken = np.full((2, quantities), -1)
        self._book = Book(np.zeros(rows, dtype=np.int64), row_of, broken, np.zeros(quantities), np.zeros(converters))
        self._find_start(first)

    def answers(self, must_take: Flags | None) -> bool:
        """Say whether it is worth trying for this question. Of delivery it is, unless losses defeat the tangents."""
        if must_take is not None and must_take.tobytes() not in self._delivers:
            self._delivers[must_take.tobytes()] = self._is_mostly_ac and self.settle(self._intact, must_take)[1].item()
        return must_take is None or self._delivers[must_take.tobytes()]

    def settle(self, conditions: Conditions, must_take: Flags | None = None) -> tuple[Floats, Flags]:
        """Return each state's shed by bus, and whether that is proved to be the least.

        With ``must_take`` generators, the aims are those of delivery, and the output of every generator follows.
        """
        units = 0 if must_take is None else len(must_take)
        found = np.zeros((len(conditions.load), len(self._network.ac_buses) + units))
        return found, self._solve(self._batch(conditions), self._start, self._aim(must_take), self._terms, 1.0, found)

    @property
    def _is_mostly_ac(self) -> bool:
        """Once a DC limit has a price, the losses decide. In any other grid, the next stage is then quicker."""
        return len(self._network.ac_branches.limit) >= 2 * len(self._network.dc_buses)

    def _aim(self, must_take: Flags | None) -> Aim:
        units, cost = np.zeros(self._layout.first_shed), self._network.ac_buses.cost
        cost = cost[self._layout.bus[len(units) :]]
        of_shed = np.array([cost / cost.min(initial=np.inf), np.full(len(cost), 2 * EVENNESS)])
        if must_take is None:
            return Aim(np.append(units, of_shed[0]), np.append(units, of_shed[1]), 1.0, True)
        of_units = np.array([np.where(must_take, MUST_TAKE_PRICE, OTHERS_PRICE), EVEN_OUTPUT * must_take])
        cost, evenness = np.hstack([of_units, SHED_FIRST * of_shed])
        return Aim(cost, evenness, MUST_TAKE_PRICE, False)

    def _solve(self, batch: Batch, start: Start, aim: Aim, terms: Terms, margin: float, found: Floats) -> Flags:
        network, flows = self._network, slice(self._layout.dc_flow, None)
        self._watched.most[flows] = margin * np.append(network.dc_branches.flow_limit, network.ac_branches.limit)
        self._watched.least[flows] = -self._watched.most[flows]
        settled = np.zeros(len(batch.load), dtype=bool)
        settle_each(
            self._layout, start, aim, terms, network.converters.arrays, self._ac, self._factors, self._dc,
            self._state, self._tangents, self._watched, self._book, *self._programme, batch, found, settled,
        )  # fmt: skip
        return settled

    def _batch(self, conditions: Conditions) -> Batch:
        branches = (
            each.capacity(conditions.capacity) for each in (self._network.ac_branches, self._network.dc_branches)
        )
        outputs, islands = (conditions.min_p, conditions.max_p), (conditions.ac_island, conditions.dc_island)
        return Batch._make(
            map(np.ascontiguousarray, (conditions.load, *outputs, *islands, conditions.converter, *branches))
        )

    def _idle(self, pushing: Ints) -> Start:
        """Return the start from which the real one is found: nothing runs."""
        network, ac, converters = self._network, self._network.ac_branches, self._network.converters
        load = network.ac_buses.load
        ample = 2 * (load.sum() * network.multipliers.max() + converters.rating.sum()) + 1 / _TIE_REACTANCE
        pushes = np.where(np.isnan(ac.impedance), [[-ample], [ample]], ac.offset_range * self._ac.conductance)
        pushes = np.sort(pushes[:, pushing], axis=0)
        voltages = (np.array([network.dc_buses.min_v, network.dc_buses.max_v]) - 1) / PU_PER_UNIT
        point = np.zeros(len(self._layout.bus)), pushes.mean(axis=0), np.zeros(len(converters)), voltages.mean(axis=0)
        ranges = map(np.ascontiguousarray, (*pushes, *voltages))
        return Start(np.concatenate(point), float(load.sum()), *ranges)

    def _terms_of(self, pushing: Ints) -> Terms:
        network, ac, dc = self._network, self._network.ac_branches, self._network.dc_branches
        ac_count, dc_count, has_ratios = len(network.ac_buses), len(network.dc_buses), bool(len(network.dcdcs))
        # Round a loop of perfect conductors, the true model may send any flow.
        of_buses = np.repeat([False, has_ratios], [ac_count, 2 * dc_count])
        inexact = np.concatenate([of_buses, has_ratios | (dc.impedance == 0), ac.impedance == 0])
        conductance = np.bincount(np.append(dc.from_bus, dc.to_bus), np.tile(self._dc.conductance, 2), dc_count)
        ceiling = HIGHEST_PRICE if self._is_mostly_ac else WASTE_PRICE
        resistance = 1 / np.where(conductance > 0, conductance, np.inf)
        return Terms(0.0, ceiling, inexact, np.isnan(ac.impedance[pushing]), resistance)

    def _find_start(self, intact: Batch) -> None:
        """Solve the intact grid with narrower limits, which give way where they must. Any point would do."""
        start, layout = self._start, self._layout
        inward = (1 - _MARGIN) / 2 * (start.most_v - start.least_v)
        narrower = start._replace(least_v=start.least_v + inward, most_v=start.most_v - inward)
        soft = self._terms._replace(softness=1 / PULL, dc_ceiling=HIGHEST_PRICE)
        self._solve(intact, narrower, self._aim(None), soft, _MARGIN, np.zeros(intact.load.shape))
        own = self._programme[0].x[: len(layout.bus) + len(layout.pushing)]
        found = np.concatenate([own, self._watched.p, self._watched.value[layout.dc_voltage : layout.dc_flow]])
        if np.isfinite(found).all():
            start.point[:] = found
