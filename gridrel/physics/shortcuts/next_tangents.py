"""Where the converters' next tangents go, and how far each converter may then move along its own."""

import numpy as np

from gridrel.arrays import Floats
from gridrel.physics.components.converter import ConverterArrays
from gridrel.physics.numerics.few_rows import Variables
from gridrel.physics.numerics.kernel import subroutine
from gridrel.physics.shortcuts.linear_grid import PU_PER_UNIT, Layout, State, Tangents, Watched
from gridrel.physics.shortcuts.set_points import PULL, power_range

_BESIDE_MW = 1e-9


@subroutine
def move_tangents(layout: Layout, state: State, watched: Watched, tangents: Tangents) -> float:
    """Move the tangents' points to the present point, and return how far that is."""
    drift = 0.0
    for k, p in enumerate(watched.p):
        if state.rating[k] > 0:
            drift, tangents.p[k] = max(drift, abs(p - tangents.p[k])), p
    for bus in range(len(tangents.v)):
        if state.dc_island[bus] >= 0:
            v = 1 + PU_PER_UNIT * watched.value[layout.dc_voltage + bus]
            drift, tangents.v[bus] = max(drift, abs(v - tangents.v[bus]) / PU_PER_UNIT), v
    return drift


@subroutine
def rein_in(
    converters: ConverterArrays,
    state: State,
    resistance: Floats,
    price: Floats,
    laid: int,
    tangents: Tangents,
    variables: Variables,
) -> bool:
    """Give the converters' variables what tangents lack, at the ``price`` of each one's current.

    The bend of the losses is a guess, which changes the steps and not where they end. At no current the losses have
    a corner, so a converter keeps to its side of it until the other side pays. Say whether none has changed sides.
    """
    low, high, _, _, give, wish, x = variables
    # The pull grows, or a gain of next to nothing would draw a converter or a voltage on and on.
    pull, stays = PULL * min(8.0**laid, 512.0), True
    for j in state.level_variable:
        if j >= 0:
            give[j] = (high[j] - low[j]) / pull
    for k, j in enumerate(state.converter_variable):
        if j >= 0:
            rating, own, b = state.rating[k], max(price[k], 0.0), converters.loss_b[k]
            least, idle, most = power_range(converters, k, rating)
            side = np.sign(x[j] - idle)
            if side == 0 and (low[j] > least or high[j] < most):
                side = 1.0 if low[j] > least else -1.0
                if side * (x[j] - wish[j]) / give[j] > 2 * b * own * tangents.per_mw[k] + PULL:
                    side, stays = -side, False
                tangents.p[k] = idle + side * _BESIDE_MW
            keeps_to = side * (laid > 0 and own * b > 0)
            low[j], high[j] = idle if keeps_to > 0 else least, idle if keeps_to < 0 else most
            bend = own * (2 * converters.loss_c[k] / rating + 1.5 * resistance[converters.dc_bus[k]])
            give[j] = min(1 / (pull / (most - least) + bend), 4 * give[j])
    return stays
