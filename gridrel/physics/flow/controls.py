"""What each converter and generator is told to do right after a fault, for a batch of states."""

from typing import NamedTuple

import numpy as np

from gridrel.physics.islands import Conditions, labels, of_group, sum_by
from gridrel.physics.network import Flags, Floats, Ints, Network


class Controls(NamedTuple):
    """Set points, a row a state. A converter holds its voltage, follows its AC island, or obeys the droop law."""

    holds_voltage: Flags
    follows_ac: Flags
    took_over: Flags
    p_set: Floats
    droop: Floats
    dcdc_holds_ratio: Flags
    dcdc_took_over: Flags
    generator_p: Floats


def controls_of(network: Network, now: Conditions) -> Controls:
    """Return the controls, after whatever takeover is needed to hold every voltage."""
    converters, size = network.converters, now.load.shape[1]
    law = np.array([converter.control for converter in network.of_kind["converter"]], dtype=object)
    ac_island = now.ac_island[:, converters.ac_bus]
    live = now.converter > 0
    backed = live & (of_group(sum_by(now.ac_island[:, network.generators.bus], now.max_p, size), ac_island) > 0)

    generator_p = _dispatch(network, now)
    exchange = sum_by(now.ac_island[:, network.generators.bus], generator_p, size) - sum_by(
        now.ac_island, now.load, size
    )
    ordered = live & ((law == "power") | (law == "droop"))
    p_set = ordered * network.values("converter", "p_set_mw", 0.0)
    p_set += shared_by_rating(network, now, exchange - sum_by(ac_island, p_set, size), backed & ~ordered)
    # An island without generators keeps set points only to pass power from one DC island to another.
    p_set *= backed | _joins_dc_islands(network, now)

    droop = network.values("converter", "droop_mw_per_kv", 0.0) * network.values("dc_bus", "vn_kv")[converters.dc_bus]
    droops, holds = backed & (law == "droop"), backed & (law == "voltage")
    holds_ratio = np.array([dcdc.control == "ratio" for dcdc in network.of_kind["dcdc"]], dtype=bool) & (now.dcdc > 0)
    took_over, dcdc_took_over = _takeover(network, now, backed, holds | droops, holds_ratio)
    return Controls(
        holds_voltage=holds | took_over,
        follows_ac=live & ~backed & ~took_over,
        took_over=took_over,
        p_set=p_set,
        droop=droops * droop,
        dcdc_holds_ratio=holds_ratio | dcdc_took_over,
        dcdc_took_over=dcdc_took_over,
        generator_p=generator_p,
    )


def shared_by_rating(network: Network, now: Conditions, exchange: Floats, among: Flags) -> Floats:
    """Share each AC island's exchange among converters: those that can run that way, if it has any."""
    converters, size = network.converters, now.load.shape[1]
    ac_island = now.ac_island[:, converters.ac_bus]
    wanted = of_group(exchange, ac_island)
    able = among & np.where(wanted > 0, converters.rectifies, converters.inverts)
    sharing = np.where(of_group(sum_by(ac_island, able, size), ac_island) > 0, able, among)
    return wanted * shares(sharing * now.converter * converters.rating, ac_island, size)


def shares(weight: Floats, groups: Ints, size: int) -> Floats:
    """Return each member's share of its group's weight, or 0 in a group without any."""
    return np.divide(
        weight, of_group(sum_by(groups, weight, size), groups), out=np.zeros_like(weight), where=weight > 0
    )


def _dispatch(network: Network, now: Conditions) -> Floats:
    """Scheduled generators keep their schedules, and the others share the rest (Xie et al. 2017, eq. 17)."""
    units, size = network.generators, now.load.shape[1]
    schedule = network.values("generator", "p_mw")
    free = np.isnan(schedule)
    scheduled = np.nan_to_num(schedule) * now.max_p / np.where(units.max_p > 0, units.max_p, 1.0)
    island = now.island[:, units.bus]
    rest = np.maximum(sum_by(now.island, now.load, size) - sum_by(island, scheduled, size), 0.0)
    return np.add(scheduled, of_group(rest, island) * shares(now.max_p * free, island, size))


def _joins_dc_islands(network: Network, now: Conditions) -> Flags:
    converters, size = network.converters, now.load.shape[1]
    ac_island, live = now.ac_island[:, converters.ac_bus], now.converter > 0
    dc_island = now.dc_island[:, converters.dc_bus]
    mean = of_group(sum_by(ac_island, shares(live.astype(np.float64), ac_island, size) * dc_island, size), ac_island)
    return of_group(sum_by(ac_island, live & (np.abs(dc_island - mean) > 1e-9), size), ac_island) > 0


def _takeover(
    network: Network, now: Conditions, backed: Flags, holding: Flags, holds_ratio: Flags
) -> tuple[Flags, Flags]:
    """Give a voltage to every zone, which is what lines and ratio-controlled DC/DC converters join.

    The first choice is a converter with generators behind it. A zone without one gets its voltage through a DC/DC
    converter, or else from a converter whose AC island is fed from a zone that has a voltage already.
    """
    converters, dcdcs = network.converters, network.dcdcs
    dc_count, ac_count = now.dc_island.shape[1], now.load.shape[1]
    ends = network.dc_branches.from_bus, network.dc_branches.to_bus
    ac_island, live = now.ac_island[:, converters.ac_bus], now.converter > 0
    took_over, dcdc_took_over = np.zeros_like(live), np.zeros_like(holds_ratio)
    while True:
        zone = labels(dc_count, *ends, np.hstack([now.dc_line > 0, holds_ratio | dcdc_took_over]))
        of_converter = zone[:, converters.dc_bus]
        held = of_group(sum_by(of_converter, holding | took_over, dc_count), zone) > 0
        in_held = held[:, converters.dc_bus]
        first_choice = backed & ~in_held
        bridging = (now.dcdc > 0) & (held[:, dcdcs.from_bus] != held[:, dcdcs.to_bus])
        bridging &= ~first_choice.any(axis=1, keepdims=True)
        fed = of_group(sum_by(ac_island, live & in_held & ~took_over, ac_count), ac_island) > 0
        last_choice = live & ~in_held & fed & ~np.hstack([first_choice, bridging]).any(axis=1, keepdims=True)
        if not (first_choice.any() or bridging.any() or last_choice.any()):
            return took_over, dcdc_took_over
        size = (first_choice | last_choice) * now.converter * converters.rating
        took_over |= _largest(size, of_converter, network.names_of("converter"))
        unheld_end = np.where(held[:, dcdcs.to_bus], zone[:, dcdcs.from_bus], zone[:, dcdcs.to_bus])
        dcdc_took_over |= _largest(bridging * now.dcdc * dcdcs.limit, unheld_end, network.names_of("dcdc"))


def _largest(size: Floats, zone: Ints, names: list[str]) -> Flags:
    """Choose the largest member of each zone, the first by name among equals. A size of 0 is no candidate."""
    rows, members = np.nonzero(size)
    rank = np.argsort(np.argsort(np.array(names, dtype=object)))
    group = rows * (zone.max(initial=0) + 1) + zone[rows, members]
    order = np.lexsort((rank[members], -size[rows, members], group))
    first = order[np.unique(group[order], return_index=True)[1]]
    chosen = np.zeros(size.shape, dtype=bool)
    chosen[rows[first], members[first]] = True
    return chosen
