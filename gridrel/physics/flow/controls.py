"""What each converter and generator is told to do right after a fault, for a batch of states."""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.pole_voltages import PoleVoltages
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import largest, of_group, shares, sum_by

_NEXT_TO_NOTHING = 1e-12


class Controls(NamedTuple):
    """Set points, a row a state. A converter holds its voltage, follows its AC island, or obeys the droop law.

    That law gives the DC power, unless it ``sets_ac``. A DC branch holds its ratio, or else its ``delivery``.

    ``region`` labels the nodes by the parts that balance their power as one. With poles, a converter that ``spans``
    both is in the regions of both, and the nodes that are ``earthed`` give a level to the circuits without an earth.
    """

    holds_voltage: Flags
    follows_ac: Flags
    took_over: Flags
    sets_ac: Flags
    p_set: Floats
    v_set: Floats
    droop: Floats
    branch_holds_ratio: Flags
    branch_took_over: Flags
    delivery: Floats
    generator_p: Floats
    region: Ints
    spans: Flags
    earthed: Flags

    @classmethod
    def without_dc(cls, generator_p: Floats) -> "Controls":
        """Return those of a grid that has no DC side."""
        none, no = generator_p[:, :0], np.zeros((len(generator_p), 0), dtype=bool)
        return cls(no, no, no, no, none, none, none, no, no, none, generator_p, no.astype(np.int64), no, no)

    @property
    def regulates(self) -> Flags:
        """The converters whose power answers to the DC voltage."""
        return self.holds_voltage | (self.droop > 0)


def controls_of(network: Network, conditions: Conditions, losses: Floats | float = 0.0) -> Controls:
    """Return the controls, after any takeover that a voltage needs. ``losses`` are the converters', if known."""
    converters, size, generator_p = network.converters, len(network.ac_buses), _dispatch(network, conditions)
    if not len(network.dc_buses):
        return Controls.without_dc(generator_p)
    ac_island = conditions.ac_island[:, converters.ac_bus]
    live = conditions.converter > 0
    backed = live & (
        of_group(sum_by(conditions.ac_island[:, network.generators.bus], conditions.supply, size), ac_island) > 0
    )

    exchange = sum_by(conditions.ac_island[:, network.generators.bus], generator_p, size) - sum_by(
        conditions.ac_island, conditions.load, size
    )
    ordered = live & converters.where("control", "power", "droop")
    p_set = ordered * converters.values("p_set_mw", 0.0)
    sets_ac = live & converters.where("p_set_side", "ac")
    rest = exchange - sum_by(ac_island, p_set, size)
    share, on_ac_side = _shares(network, conditions, rest, np.multiply(losses, ordered & ~sets_ac), backed & ~ordered)
    p_set, sets_ac = p_set + share, sets_ac | on_ac_side
    # An island without generators keeps DC set points only to pass power from one DC island to another.
    p_set *= backed | sets_ac | _joins_dc_islands(network, conditions)

    droop = converters.values("droop_mw_per_kv", 0.0) * network.dc_buses.kv[converters.dc_bus]
    droops, holds = (backed & converters.where("control", law) for law in ("droop", "voltage"))
    holds_ratio = np.isnan(network.dc_branches.delivery) & (network.dc_branches.capacity(conditions.capacity) > 0)
    taken = _takeover_by_pole if network.has_poles else _takeover
    took_over, branch_took_over, region, spans, earthed = taken(
        network, conditions, backed, holds | droops, holds_ratio
    )
    return Controls(
        holds_voltage=holds | took_over,
        follows_ac=live & ~backed & ~took_over,
        took_over=took_over,
        sets_ac=sets_ac,
        p_set=p_set,
        v_set=np.broadcast_to(converters.values("v_set_pu"), live.shape),
        droop=droops * droop,
        branch_holds_ratio=holds_ratio | branch_took_over,
        branch_took_over=branch_took_over,
        delivery=np.where(branch_took_over, np.nan, network.dc_branches.delivery),
        generator_p=generator_p,
        region=region,
        spans=spans,
        earthed=earthed,
    )


def needed_by_followers(
    network: Network, conditions: Conditions, controls: Controls, p_ac: Floats, moved: Floats | float = 0.0
) -> Floats:
    """Return the AC power of the converters that follow their AC island, given that of its others.

    It allows for what even stations have ``moved`` onto them, which comes on top.
    """
    size, follows = len(network.ac_buses), controls.follows_ac
    if not follows.any():
        return np.zeros(follows.shape)
    given, load = np.where(follows, controls.p_set, p_ac), sum_by(conditions.ac_island, conditions.load, size)
    lack = -load - sum_by(conditions.ac_island[:, network.converters.ac_bus], given + follows * moved, size)
    return np.where(follows, given + _shared_by_rating(network, conditions, lack, follows), 0.0)


def awaits_losses(network: Network, conditions: Conditions, controls: Controls) -> bool:
    """Say whether a share on the AC side depends on the losses of a converter whose set point is on the DC side."""
    converters, size = network.converters, len(network.ac_buses)
    if not (sharing := controls.sets_ac & converters.where("control", None)).any():
        return False
    ac_island = conditions.ac_island[:, converters.ac_bus]
    sets_dc = converters.where("control", "power", "droop") & ~controls.sets_ac & (conditions.converter > 0)
    return bool((sets_dc * of_group(sum_by(ac_island, sharing, size), ac_island)).any())


def _shares(
    network: Network, conditions: Conditions, rest: Floats, others_losses: Floats, sharing: Flags
) -> tuple[Floats, Flags]:
    """Give the ``sharing`` converters the ``rest`` of each AC island's exchange, and say whose share is an AC power.

    It is where no generator is free to make up the station's losses, which then come out of the share.
    """
    converters, units, size = network.converters, network.generators, len(network.ac_buses)
    ac_island = conditions.ac_island[:, converters.ac_bus]
    is_free = (units.is_free | units.is_slack) & ~units.must_take & (conditions.supply > 0)
    is_bound = of_group(sum_by(conditions.ac_island[:, units.bus], is_free, size), ac_island) == 0
    share = _shared_by_rating(network, conditions, rest - sum_by(ac_island, is_bound * others_losses, size), sharing)
    # A rectifier cannot draw its own no-load loss from the DC grid.
    can_cover = converters.inverts | (share >= converters.loss_a * conditions.converter * converters.rating)
    return share, sharing & is_bound & can_cover & converters.where("control", None)


def _shared_by_rating(network: Network, conditions: Conditions, exchange: Floats, among: Flags) -> Floats:
    """Share each AC island's exchange by their limits among converters: those that can run that way, if it has any."""
    converters, size = network.converters, len(network.ac_buses)
    ac_island = conditions.ac_island[:, converters.ac_bus]
    wanted = of_group(exchange, ac_island)
    able = among & np.where(wanted > 0, converters.rectifies, converters.inverts)
    sharing = np.where(of_group(sum_by(ac_island, able, size), ac_island) > 0, able, among)
    return wanted * shares(sharing * conditions.converter * converters.limit_for(wanted), ac_island, size)


def weights(conditions: Conditions) -> Floats:
    """Return what generators share power by: their ``max_p``. Slacks that have none share alike, if no other can."""
    return np.where(conditions.max_p > 0, conditions.max_p, _NEXT_TO_NOTHING * (conditions.supply > 0))


def _dispatch(network: Network, conditions: Conditions) -> Floats:
    """Schedules are kept. Must-take generators share the rest first, then the others (Xie et al. 2017, eq. 17)."""
    units, size = network.generators, len(network.ac_buses)
    scheduled = np.nan_to_num(units.schedule) * conditions.max_p / np.where(units.max_p > 0, units.max_p, 1.0)
    island = conditions.island[:, units.bus]
    rest = np.maximum(sum_by(conditions.island, conditions.load, size) - sum_by(island, scheduled, size), 0.0)
    if units.must_take.any():
        offered = conditions.max_p * (units.must_take & np.isnan(units.schedule))
        taken = np.minimum(rest, sum_by(island, offered, size))
        scheduled, rest = scheduled + of_group(taken, island) * shares(offered, island, size), rest - taken
    return np.add(scheduled, of_group(rest, island) * shares(weights(conditions) * units.is_free, island, size))


def _joins_dc_islands(network: Network, conditions: Conditions) -> Flags:
    converters, size = network.converters, len(network.ac_buses)
    ac_island, live = conditions.ac_island[:, converters.ac_bus], conditions.converter > 0
    dc_island = conditions.dc_island[:, converters.dc_bus]
    mean = of_group(sum_by(ac_island, shares(live.astype(np.float64), ac_island, size) * dc_island, size), ac_island)
    return of_group(sum_by(ac_island, live & (np.abs(dc_island - mean) > 1e-9), size), ac_island) > 0


def _takeover_by_pole(
    network: Network, conditions: Conditions, backed: Flags, holding: Flags, holds_ratio: Flags
) -> tuple[Flags, Flags, Ints, Flags, Flags]:
    voltages, (of_lines, of_dcdcs) = (
        PoleVoltages(network, conditions),
        np.hsplit(holds_ratio, [len(network.kinds["dc_line"])]),
    )
    took_over, dcdc_took_over = voltages.takeover(backed, holding, of_dcdcs)
    regions = voltages.regions(holding | took_over, of_dcdcs | dcdc_took_over)
    return took_over, np.hstack([of_lines & False, dcdc_took_over]), *regions, voltages.earthed(holding | took_over)


def _takeover(
    network: Network, conditions: Conditions, backed: Flags, holding: Flags, holds_ratio: Flags
) -> tuple[Flags, Flags, Ints, Flags, Flags]:
    """Give a voltage to every region, which is what lines and ratio-controlled DC/DC converters join.

    The first choice is a converter with generators behind it. A region without one gets its voltage through a DC/DC
    converter, or else from a converter whose AC island is fed from a region that has a voltage already.
    """
    converters, branches = network.converters, network.dc_branches
    dc_count, ac_count, capacity = len(network.dc_buses), len(network.ac_buses), branches.capacity(conditions.capacity)
    ac_island, live = conditions.ac_island[:, converters.ac_bus], conditions.converter > 0
    took_over, branch_took_over = np.zeros_like(live), np.zeros_like(holds_ratio)
    while True:
        region = branches.joined_by(holds_ratio | branch_took_over)
        of_converter = region[:, converters.dc_bus]
        held = of_group(sum_by(of_converter, holding | took_over, dc_count), region) > 0
        in_held = held[:, converters.dc_bus]
        first_choice = backed & ~in_held
        bridging = (capacity > 0) & (held[:, branches.from_bus] != held[:, branches.to_bus])
        bridging &= ~first_choice.any(axis=1, keepdims=True)
        fed = of_group(sum_by(ac_island, live & in_held & ~took_over, ac_count), ac_island) > 0
        last_choice = live & ~in_held & fed & ~np.hstack([first_choice, bridging]).any(axis=1, keepdims=True)
        if not (first_choice.any() or bridging.any() or last_choice.any()):
            return took_over, branch_took_over, region, live[:, :0], live[:, :0]
        size = (first_choice | last_choice) * conditions.converter * converters.rating
        took_over |= largest(size, of_converter, converters.names)
        unheld_end = np.where(held[:, branches.to_bus], region[:, branches.from_bus], region[:, branches.to_bus])
        branch_took_over |= largest(np.where(bridging, branches.limit, 0.0) * capacity, unheld_end, branches.names)
