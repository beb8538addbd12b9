"""The components of a grid. Validation, the readers and the format reference all come from these classes."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

from gridrel.model.bases import Component, Fallible, Line, fields_of, same_ends
from gridrel.model.fields import (
    Keyword,
    Limit,
    Multiple,
    Name,
    Names,
    NonNegative,
    Number,
    Poles,
    Positive,
    Share,
    declared,
    spec,
)

_EMERGENCY = "Short-term limit over the normal one; it holds right after a fault"


@declared
class DCBus(Fallible):
    """A DC busbar. When it fails, so does everything attached to it.

    >>> DCBus("sea", vn_kv=320)
    DCBus('sea', vn_kv=320.0)
    """

    kind: ClassVar[str] = "dc_bus"
    _noun: ClassVar[str] = "DC bus"
    vn_kv: Positive = spec("Nominal voltage, pole to ground")
    poles: Poles = spec("Conductors that carry power: P = poles · U · I", default=2)
    min_v_pu: Positive = spec("Lowest voltage allowed", default=0.95)
    max_v_pu: Positive = spec("Highest voltage allowed", default=1.05)
    earth_r_ohm: NonNegative | None = spec("Its neutral is earthed through this, which may be 0", default=None)
    max_earth_ka: Limit = spec("Highest current through that earth; no limit without", default=None)
    max_neutral_v_pu: Positive = spec("Highest voltage of its neutral to earth, either way", default=0.1)
    return_transfer: bool = spec("It can tie one pole's conductors to its neutral", default=False)
    restore_hours: NonNegative = spec(
        "From a trip of its zone until the fault is isolated and the rest is back", default=0.0, role="fault"
    )
    x: Number | None = spec("Position for drawing, such as the longitude", default=None, role="label")
    y: Number | None = spec("Position for drawing, such as the latitude", default=None, role="label")

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        yield from _out_of_order(self, "min_v_pu", "max_v_pu")
        if self.max_earth_ka is not None and self.earth_r_ohm is None:
            yield "max_earth_ka has no effect without earth_r_ohm, which earths the neutral and may be 0"
        if self.max_neutral_v_pu > 1:
            yield "max_neutral_v_pu is a share of vn_kv, such as 0.1, so it must be at most 1"


@declared
class ACBus(Component):
    """An AC bus, or a whole AC system taken as one, with its load."""

    kind: ClassVar[str] = "ac_bus"
    _noun: ClassVar[str] = "AC bus"
    load_mw: NonNegative = spec("Demand; a profile multiplies it", default=0.0)
    shed_cost: Positive = spec("Relative cost of a MW shed here: the cheapest load goes first", default=1.0)
    profile: Name | None = spec("Column of the profiles that multiplies load_mw", default=None)
    max_infeed_loss_mw: NonNegative | None = spec(
        "Most that its AC island may lose at once; the least in the island holds", default=None, role="fault"
    )
    x: Number | None = spec("Position for drawing, such as the longitude", default=None, role="label")
    y: Number | None = spec("Position for drawing, such as the latitude", default=None, role="label")


@declared
class Generator(Fallible):
    """A source of active power at an AC bus."""

    kind: ClassVar[str] = "generator"
    _noun: ClassVar[str] = "generator"
    bus: Name = spec("Its AC bus", bus="ac_bus")
    max_p_mw: NonNegative = spec("Highest output; a profile multiplies it")
    min_p_mw: NonNegative = spec("Lowest output, kept where the island can take it", default=0.0)
    p_mw: Number | None = spec("Schedule in a power flow; pro rata without", default=None, role="control")
    profile: Name | None = spec("Column of the profiles that multiplies max_p_mw and p_mw", default=None)
    max_consumption_mw: NonNegative = spec(
        "Most that it may take in during a power flow, as pumped storage does", default=0.0, role="control"
    )
    slack_angle_degree: Number | None = spec(
        "In a power flow it holds its bus at this angle, whatever power that takes", default=None, role="control"
    )
    must_take: bool = spec(
        "Its output is wanted, as a wind farm's is: it runs first, and studies count its delivery",
        default=False,
        role="control",
    )

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        yield from _out_of_order(self, "min_p_mw", "max_p_mw")
        if self.p_mw is not None and self.p_mw < 0 and not self.max_consumption_mw:
            yield f"p_mw must be at least 0, not {self.p_mw:g}, unless max_consumption_mw lets it consume"
        if self.p_mw is not None and self.slack_angle_degree is not None:
            yield "give p_mw or slack_angle_degree, not both: a slack has no schedule"


@declared
class Converter(Fallible):
    """An AC/DC converter. Its power is positive into the DC grid.

    With ``S`` its rating and ``i = P_dc / u``, it loses ``a·S + b·|i| + c·i²/S`` (Xie et al. 2017, eq. 2).
    """

    kind: ClassVar[str] = "converter"
    _noun: ClassVar[str] = "converter"
    ac_bus: Name = spec("Its AC bus", bus="ac_bus")
    dc_bus: Name = spec("Its DC bus", bus="dc_bus")
    rating_mw: Positive = spec("Highest power at the AC terminal, of all the poles that it spans")
    pole: Annotated[Literal["both", "positive", "negative"], Keyword] = spec(
        "It lies between the two poles, or between this pole and the neutral", default="both"
    )
    technology: Annotated[Literal["vsc", "mmc", "lcc"], Keyword] = spec(
        "An lcc needs a direction", default="vsc", role="label"
    )
    direction: Annotated[Literal["both", "rectifier", "inverter"], Keyword] = spec(
        "A rectifier only feeds the DC grid, and an inverter only draws from it", default="both"
    )
    loss_a_pu: Share = spec("No-load loss, as a share of the rating", default=0.0)
    loss_b_pu: Share = spec("Loss in proportion to the current, at rated current", default=0.0)
    loss_c_pu: Share = spec("Loss in proportion to the squared current, at rated current", default=0.0)
    control: Annotated[Literal["voltage", "power", "droop"] | None, Keyword] = spec(
        "Control law in a power flow; pro-rata dispatch without", default=None, role="control"
    )
    p_set_mw: Number | None = spec(
        "DC power under power control; reference (or 0) under droop", default=None, role="control"
    )
    v_set_pu: Positive = spec(
        "Voltage under voltage control or takeover; reference under droop", default=1.0, role="control"
    )
    droop_mw_per_kv: Positive | None = spec(
        "Fall in DC power for a kV of rise, pole to ground", default=None, role="control"
    )
    p_set_side: Annotated[Literal["dc", "ac"], Keyword] = spec(
        "The terminal whose power p_set_mw and the droop refer to", default="dc", role="control"
    )
    max_rectifier_mw: Limit = spec("Most that it takes from its AC bus, if less than rating_mw", default=None)
    max_inverter_mw: Limit = spec("Most that it gives to its AC bus, if less than rating_mw", default=None)
    emergency_rating_pu: Multiple = spec(_EMERGENCY, default=1.0, role="fault")

    def _at_emergency_rating(self) -> dict[str, Any]:
        factor = self.emergency_rating_pu
        raised = self._raised(factor, "rating_mw", "max_rectifier_mw", "max_inverter_mw")
        # The losses are shares of the rating, and must stay the same in MW.
        return raised and raised | {"loss_a_pu": self.loss_a_pu / factor, "loss_c_pu": self.loss_c_pu * factor}

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.technology == "lcc" and self.direction == "both":
            yield "direction must be 'rectifier' or 'inverter', since an LCC's current cannot reverse"
        if self.control == "power" and self.p_set_mw is None:
            yield "p_set_mw is missing: control = 'power' needs it"
        if self.control == "droop" and self.droop_mw_per_kv is None:
            yield "droop_mw_per_kv is missing: control = 'droop' needs it"
        if self.p_set_side == "ac" and self.control not in ("power", "droop"):
            yield "p_set_side = 'ac' needs control = 'power' or 'droop'"
        for way in ("rectifier", "inverter"):
            if getattr(self, f"max_{way}_mw") is not None:
                yield from _out_of_order(self, f"max_{way}_mw", "rating_mw")
                if self.direction not in ("both", way):
                    yield f"max_{way}_mw has no effect with direction = {self.direction!r}"
        if (self.max_rectifier_mw or math.inf) <= self.loss_a_pu * self.rating_mw:
            yield "max_rectifier_mw does not cover the no-load loss; direction = 'inverter' says that it cannot rectify"
        if self.loss_a_pu + self.loss_b_pu + 2 * self.loss_c_pu >= 1:
            yield "loss_a_pu, loss_b_pu and loss_c_pu are too large: they are shares, so 1 % is 0.01"
        elif self.loss_a_pu + self.loss_b_pu + 2 * self.loss_c_pu * self.emergency_rating_pu >= 1:
            yield "emergency_rating_pu is too large for the losses: it is a multiple, so 120 % is 1.2"


@declared
class DCLine(Line):
    """An overhead line or a cable between DC buses of the same voltage."""

    kind: ClassVar[str] = "dc_line"
    _noun: ClassVar[str] = "DC line"
    from_bus: Name = spec("DC bus at one end", bus="dc_bus")
    to_bus: Name = spec("DC bus at the other end, with the same vn_kv and poles", bus="dc_bus")
    length_km: NonNegative = spec("Route length")
    r_ohm_per_km: NonNegative = spec("Resistance of one conductor")
    max_i_ka: Limit = spec("Highest current in one conductor; no limit without", default=None)
    conductor: Annotated[Literal["both", "positive", "negative", "return"], Keyword] = spec(
        "The pair of pole conductors, which fails together, or one conductor", default="both"
    )
    construction: Annotated[Literal["overhead", "cable"], Keyword] = spec(
        "For drawing, and for outage data by kind", default="overhead", role="label"
    )
    emergency_rating_pu: Multiple = spec(_EMERGENCY, default=1.0, role="fault")
    breakers: Annotated[Literal["both", "from", "to", "none"], Keyword] = spec(
        "The ends that have a DC breaker", default="both", role="fault"
    )
    breaker_failure_probability: Share = spec(
        "Chance that a breaker of this line fails to open when asked, for each", default=0.0, role="fault"
    )

    def _at_emergency_rating(self) -> dict[str, Any]:
        return self._raised(self.emergency_rating_pu, "max_i_ka")

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        stated = {
            "breakers": self.breakers in ("from", "to"),
            "breaker_failure_probability": self.breaker_failure_probability,
        }
        if self.conductor == "return":
            yield from (
                f"{field} has no effect on a return, whose faults trip nothing" for field in stated if stated[field]
            )


@declared
class DCDCConverter(Fallible):
    """A DC/DC converter: an ideal ratio, then a resistance on the ``to_bus`` side (Xie et al. 2017, fig. 4)."""

    kind: ClassVar[str] = "dcdc"
    _noun: ClassVar[str] = "DC/DC converter"
    from_bus: Name = spec("DC bus on the side of the ideal ratio", bus="dc_bus")
    to_bus: Name = spec("DC bus on the side of the resistance", bus="dc_bus")
    rating_mw: Positive = spec("Highest power at either terminal")
    r_ohm: NonNegative = spec("Resistance of one conductor, on the to_bus side", default=0.0)
    min_ratio: Positive = spec("Lowest ratio of the voltages in pu", default=0.9)
    max_ratio: Positive = spec("Highest ratio of the voltages in pu", default=1.1)
    control: Annotated[Literal["ratio", "power"], Keyword] = spec(
        "What it holds in a power flow", default="ratio", role="control"
    )
    ratio: Positive = spec("Ratio under ratio control", default=1.0, role="control")
    p_set_mw: Number | None = spec("Power delivered at to_bus under power control", default=None, role="control")
    emergency_rating_pu: Multiple = spec(_EMERGENCY, default=1.0, role="fault")

    def _at_emergency_rating(self) -> dict[str, Any]:
        return self._raised(self.emergency_rating_pu, "rating_mw")

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        yield from same_ends(self.from_bus, self.to_bus)
        yield from _out_of_order(self, "min_ratio", "max_ratio")
        if self.control == "power" and self.p_set_mw is None:
            yield "p_set_mw is missing: control = 'power' needs it"


@declared
class ACLine(Line):
    """A lossless AC line or transformer. Without ``x_pu`` it is a controllable tie."""

    kind: ClassVar[str] = "ac_line"
    _noun: ClassVar[str] = "AC line"
    from_bus: Name = spec("AC bus at one end", bus="ac_bus")
    to_bus: Name = spec("AC bus at the other end", bus="ac_bus")
    rating_mw: Limit = spec("Highest power; no limit without", default=None)
    x_pu: Number | None = spec("Reactance on 100 MVA; a controllable tie without", default=None)
    shift_degree: Number = spec("Phase shift: θ_from − θ_to − shift = x · P", default=0.0)
    min_shift_degree: Number | None = spec("Lowest shift to which redispatch may move it", default=None)
    max_shift_degree: Number | None = spec("Highest shift to which redispatch may move it", default=None)
    p_set_mw: Number | None = spec(
        "Power towards to_bus that a controllable tie starts from in a power flow", default=None, role="control"
    )
    emergency_rating_pu: Multiple = spec(_EMERGENCY, default=1.0, role="fault")

    def _at_emergency_rating(self) -> dict[str, Any]:
        return self._raised(self.emergency_rating_pu, "rating_mw")

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        low, high = self.min_shift_degree, self.max_shift_degree
        if not self.x_pu and (self.shift_degree or low is not None or high is not None):
            yield "a phase shift needs an x_pu other than 0"
        if self.p_set_mw is not None and self.x_pu is not None:
            yield "p_set_mw is for a controllable tie, which has no x_pu"
        if (low is None) != (high is None):
            yield "min_shift_degree and max_shift_degree go together: give both, or neither"
        elif low is not None:
            yield from _out_of_order(self, "min_shift_degree", "shift_degree")
            yield from _out_of_order(self, "shift_degree", "max_shift_degree")


@declared
class CommonOutage(Fallible):
    """One event that takes out several components, such as a tower's two circuits."""

    kind: ClassVar[str] = "common_outage"
    _noun: ClassVar[str] = "common outage"
    components: Names = spec("Names of the components that it takes out")

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if not self.components:
            yield "components must name at least one component"
        if len(set(self.components)) < len(self.components):
            yield "components names one component twice"


KINDS: dict[str, type[Component]] = {
    cls.kind: cls for cls in (DCBus, ACBus, Generator, Converter, DCLine, DCDCConverter, ACLine, CommonOutage)
}
"""The one list of kinds. Its order is that of files, of a state's columns and of checkpoints, so add at the end."""

AC_BASE_MVA = 100.0
"""The base of ``x_pu``."""

ONE_WATT_MW = 1e-6
"""The ``max_p_mw`` of a unit that has a schedule and no capacity: a power flow runs it, and no cut set counts on it."""


def fallible_kinds() -> list[str]:
    """Return the kinds that can be out."""
    return [kind for kind, cls in KINDS.items() if issubclass(cls, Fallible)]


def noun(kind: str, *, plural: bool = False) -> str:
    """Return what people call a kind."""
    one = KINDS[kind]._noun
    return f"{one}{'es' if one.endswith('s') else 's'}" if plural else one


def bus_fields(cls: type[Component]) -> dict[str, str]:
    """Return the kind of bus named by each of a kind's fields that names one. Callers share the answer."""
    hashable: type = cls
    return _bus_fields(hashable)


@functools.cache
def _bus_fields(cls: type) -> dict[str, str]:
    return {field.name: field.metadata["bus"] for field in fields_of(cls) if field.metadata["bus"]}


def _out_of_order(component: Component, low: str, high: str) -> Iterator[str]:
    if getattr(component, low) > getattr(component, high):
        yield f"{low} ({getattr(component, low):g}) is above {high} ({getattr(component, high):g})"
