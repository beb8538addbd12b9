"""Spares as Markov chains: whole spare units, and a store of parts for repairs."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

from gridrel.equipment import fields
from gridrel.equipment.block import Block
from gridrel.equipment.chain import Chain, Move, explore, failure, repair
from gridrel.equipment.fields import Delay, Duration, Rate, Share, optional, quoted
from gridrel.equipment.groups import capacity_conflicts, capacity_list, one_block
from gridrel.equipment.levels import RATE_HOURS
from gridrel.equipment.parts import Part
from gridrel.errors import InputError, suggestion

MOST_SPARES_TRIED = 50

Spares = Annotated[int, fields.whole(0, 1000)]


@dataclass(frozen=True, repr=False)
class SpareUnits(Part):
    """Like ``units`` in service that share a stock of whole ``spares``.

    A failed unit is swapped for a spare in ``install_hours``, or waits for one. It goes to the workshop,
    where ``crews`` units (by default all) are worked on at once, and joins the stock after ``repair_hours``.
    If failed units are scrapped, ``repair_hours`` is the time to restock by purchase. Spares do not fail
    in store. ``capacities[j]`` is left with j units out; by default all are needed.

    For spares that are not shared, put blocks of one unit each in a ``Series`` or a ``Bank``.

    >>> transformer = SpareUnits(
    ...     "transformer", failure_rate_per_year=0.05, repair_hours=1000, install_hours=48, spares=1
    ... )
    >>> round(transformer.equivalent_outage_hours_per_year, 2)
    2.53

    Reference: Guo et al. (2015), section 4.2; Dambone Sessa et al. (2019), section 3.1.
    """

    _: KW_ONLY
    failure_rate_per_year: Rate
    repair_hours: Duration
    install_hours: Delay
    spares: Spares
    units: Annotated[int, fields.whole(1, 1000)] = 1
    crews: Annotated[int | None, optional(fields.whole(1, 2000))] = None
    capacities: Annotated[Sequence[float] | None, optional(capacity_list)] = None

    def _conflicts(self) -> Iterator[str]:
        if self.capacities is not None:
            yield from capacity_conflicts(self.capacities, self.units)

    def _build_chain(self) -> Chain:
        capacities = self.capacities or [1.0] + [0.0] * self.units
        return explore([(0, 0)], self._moves, lambda state: capacities[self._units_out(state)])

    def _units_out(self, state: tuple[int, int]) -> int:
        in_workshop, installing = state
        return max(0, in_workshop - self.spares) + installing

    def _moves(self, state: tuple[int, int]) -> Iterator[Move]:
        in_workshop, installing = state
        with_one_more = installing + 1 if self.install_hours else 0
        if running := self.units - self._units_out(state):
            in_stock = in_workshop < self.spares
            after = (in_workshop + 1, with_one_more if in_stock else installing)
            yield failure(after, running * self.failure_rate_per_year)
        if in_workshop:
            awaited = in_workshop > self.spares
            after = (in_workshop - 1, with_one_more if awaited else installing)
            yield repair(after, min(in_workshop, self.crews or in_workshop) * RATE_HOURS / self.repair_hours)
        if installing:
            yield Move((in_workshop, installing - 1), installing * RATE_HOURS / self.install_hours)


@dataclass(frozen=True, repr=False)
class SpareParts(Part):
    """A unit that is repaired where it stands, with a part from a store of ``spares``.

    With the store empty, the part is found on site all the same with ``on_site_probability``, and otherwise
    takes ``delivery_hours`` to come. Then follow ``repair_hours``, and ``install_hours`` to put the unit back
    in service. While the unit runs, each part taken from the store is replaced in ``restock_hours``.

    >>> switchgear = SpareParts(
    ...     "GIS", failure_rate_per_year=0.0098, repair_hours=250, install_hours=12,
    ...     spares=1, restock_hours=216, on_site_probability=0.75, delivery_hours=168,
    ... )
    >>> round(switchgear.energy_availability, 4)
    0.9997

    Reference: Dambone Sessa et al. (2019), section 3.1, which has one spare.
    """

    _: KW_ONLY
    failure_rate_per_year: Rate
    repair_hours: Duration
    spares: Spares
    restock_hours: Duration
    delivery_hours: Duration
    on_site_probability: Share = 0.0
    install_hours: Delay = 0.0

    def _build_chain(self) -> Chain:
        return explore([("up", self.spares)], self._moves, lambda state: float(state[0] == "up"))

    def _moves(self, state: tuple[str, int]) -> Iterator[Move]:
        phase, stock = state
        if phase == "waiting":
            yield Move(("repairing", 0), RATE_HOURS / self.delivery_hours)
        elif phase == "repairing":
            yield repair(("installing" if self.install_hours else "up", stock), RATE_HOURS / self.repair_hours)
        elif phase == "installing":
            yield Move(("up", stock), RATE_HOURS / self.install_hours)
        else:
            at_hand = 1.0 if stock else self.on_site_probability
            yield failure(("repairing", max(0, stock - 1)), at_hand * self.failure_rate_per_year)
            yield failure(("waiting", 0), (1 - at_hand) * self.failure_rate_per_year)
            if stock < self.spares:
                yield Move(("up", stock + 1), (self.spares - stock) * RATE_HOURS / self.restock_hours)


def spares_needed(block: Block, *, energy_availability: float, part: str | None = None) -> int:
    """Return the fewest spares with which the block reaches an energy availability.

    The block is, or holds, a ``SpareUnits`` or ``SpareParts``; each copy of that gets the same number. If it
    holds several with different names, ``part`` says which is meant.

    >>> bank = SpareUnits(
    ...     "transformers", failure_rate_per_year=0.05, repair_hours=4000, install_hours=48, spares=0, units=6
    ... )
    >>> spares_needed(bank, energy_availability=0.998)
    3
    """
    fields.checked((one_block, "block", block), (fields.share, "energy_availability", energy_availability))
    name = _stocked_part(block, part)
    for spares in range(MOST_SPARES_TRIED + 1):
        reached = _with_spares(block, name, spares).energy_availability
        if reached >= energy_availability:
            return spares
    raise InputError(
        f"{block._place()}: spares alone do not give an energy availability of {energy_availability}: "
        f"with {MOST_SPARES_TRIED} of {name!r} it is {reached:.9g}"
    )


def _with_spares(block: Block, name: str, spares: int) -> Block:
    def restocked(part: Block) -> Block:
        meant = isinstance(part, SpareUnits | SpareParts) and part.name == name
        return replace(part, spares=spares) if meant else part  # type: ignore[call-arg]

    return block._with_parts(restocked)


def _stocked_part(block: Block, part: str | None) -> str:
    names = sorted({inner.name for inner in block._innermost() if isinstance(inner, SpareUnits | SpareParts)})
    if not names:
        raise InputError(f"{block._place()}: it holds no SpareUnits or SpareParts")
    if part is None and len(names) > 1:
        raise InputError(f"{block._place()}: say with part= whose spares to count: {', '.join(map(repr, names))}")
    if part is not None and part not in names:
        raise InputError(f"{block._place()}: no part with spares is named {quoted(part)}{suggestion(part, names)}")
    return part or names[0]
