"""Templates of stations and lines. Each part can be replaced by a block, by several in series, or by none.

The default figures are from the literature or assumed, as marked below. Replace them for a real design.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

from gridrel.equipment import fields
from gridrel.equipment.block import Block
from gridrel.equipment.fields import optional, quoted
from gridrel.equipment.groups import Bank, Parallel, Series, many_blocks, one_block
from gridrel.equipment.mmc import MMC, Submodule, spare_submodule_count
from gridrel.equipment.parts import Unit
from gridrel.equipment.repairable import RepairableMMC
from gridrel.errors import InputError, located

# (failures a year, repair hours). Table 1 of "An equivalent reliability model for multi-terminal VSC-HVDC".
_BREAKER = 0.015, 50
_BUS = 0.001, 5
_GROUND_RESISTANCE = 0.01, 10
_LINE_100KM = 1.0, 5
_REACTOR = 0.05, 300
_TRANSFORMER = 0.07, 1200
_VALVE = 1.0, 5
# Guo et al. (2015), Tables 1 and 2.
_AC_FILTER = 0.54, 6
_AC_FILTER_CAPACITIES = 1, 0.9, 0.6, 0.3, 0
# Assumed: Li et al. (2019) place the element, but their figure for it is not at hand.
_COMMUTATION_FAILURE = 1.0, 1


def any_blocks(key: str, value: Any) -> tuple[Block, ...] | None:
    """Check what replaces a template's part: a block, or a list of them, which may be empty."""
    if value is None:
        return None
    if isinstance(value, Sequence) and not isinstance(value, str):
        return tuple(value and many_blocks(key, value))
    return (one_block(key, value),)


Parts = Annotated[Block | Sequence[Block] | None, any_blocks]
Poles = Annotated[int, fields.whole(1, 2)]


def vsc_terminal(
    name: str,
    *,
    transformer: Parts = None,
    valves: Parts = None,
    reactors: Parts = None,
    breakers: Parts = None,
    ground_resistance: Parts = None,
    buses: Parts = None,
) -> Block:
    """Return a VSC terminal, in which every part is needed.

    By default: 1 transformer, 2 valves, 8 reactors, 5 breakers, 1 ground resistance and 2 buses.

    >>> round(vsc_terminal("terminal").energy_unavailability, 4)
    0.0245

    Reference: "An equivalent reliability model for multi-terminal VSC-HVDC", section 4 and Table 1.
    """
    _check(vsc_terminal, locals())
    parts = [
        *_given(transformer, _unit("transformer", _TRANSFORMER)),
        *_given(valves, _unit("valve", _VALVE), 2),
        *_given(reactors, _unit("reactor", _REACTOR), 8),
        *_given(breakers, _unit("breaker", _BREAKER), 5),
        *_given(ground_resistance, _unit("ground resistance", _GROUND_RESISTANCE)),
        *_given(buses, _unit("bus", _BUS), 2),
    ]
    return Series(name, parts)


def mmc_station(
    name: str,
    *,
    spare_submodules: Annotated[int | None, optional(spare_submodule_count)] = None,
    poles: Poles = 2,
    breaker: Parts = None,
    transformer: Parts = None,
    converter: Parts = None,
    smoothing_reactor: Parts = None,
) -> Block:
    """Return a bipolar MMC station. Each pole has a breaker, a transformer, a converter and a reactor.

    The default converter is for 800 kV: two bridges with 159 submodules an arm and ``spare_submodules`` more
    (8 by default). Its repair time is assumed to be that of any other valve, 5 hours.

    >>> mmc_station("east", spare_submodules=4).capacity_table["capacity"].tolist()
    [1.0, 0.5, 0.0]

    Reference: Li et al. (2019), sections III and IV-B.
    """
    _check(mmc_station, locals())
    if converter is None:
        converter = _converter_800kv(8 if spare_submodules is None else spare_submodules)
    elif spare_submodules is not None:
        raise InputError(f"block {quoted(name)}: spare_submodules is for the default converter; give one of the two")
    pole = [
        *_given(breaker, _unit("breaker", _BREAKER)),
        *_given(transformer, _unit("transformer", _TRANSFORMER)),
        *_listed(converter),
        *_given(smoothing_reactor, _unit("smoothing reactor", _REACTOR)),
    ]
    return _in_poles(name, pole, poles)


def lcc_station(
    name: str,
    *,
    direction: Annotated[str, fields.one_of("rectifier", "inverter")],
    poles: Poles = 2,
    ac_filters: Parts = None,
    breaker: Parts = None,
    transformer: Parts = None,
    bridges: Parts = None,
    smoothing_reactor: Parts = None,
    commutation_failure: Parts = None,
) -> Block:
    """Return a bipolar LCC station, as a ``rectifier`` or an ``inverter``.

    Each pole has a bank of AC filters, a breaker, a transformer, two bridges in series and a reactor. An
    inverter also has ``commutation_failure``, which stops both poles: by assumption once a year, for an hour.

    >>> sending, receiving = (lcc_station("LCC", direction=way) for way in ("rectifier", "inverter"))
    >>> receiving.energy_availability < sending.energy_availability
    True

    Reference: Li et al. (2019), section IV-B.
    """
    _check(lcc_station, locals())
    if direction == "rectifier" and commutation_failure is not None:
        raise InputError(f"block {quoted(name)}: commutation_failure is for an inverter, not a rectifier")
    filters = Bank("AC filters", [_unit("AC filter", _AC_FILTER)] * 4, capacities=_AC_FILTER_CAPACITIES)
    pole = [
        *_given(ac_filters, filters),
        *_given(breaker, _unit("breaker", _BREAKER)),
        *_given(transformer, _unit("transformer", _TRANSFORMER)),
        *_given(bridges, _unit("bridge", _VALVE), 2),
        *_given(smoothing_reactor, _unit("smoothing reactor", _REACTOR)),
    ]
    if direction == "rectifier":
        return _in_poles(name, pole, poles)
    common = _given(commutation_failure, _unit("commutation failure", _COMMUTATION_FAILURE))
    return Series(name, [*([_in_poles("poles", pole, poles)] if pole else []), *common])


def line_with_breakers(
    name: str,
    *,
    length_km: Annotated[float | None, optional(fields.positive)] = None,
    poles: Poles = 1,
    line: Parts = None,
    breaker: Parts = None,
) -> Block:
    """Return a DC line in series with a ``breaker`` at each end.

    Give ``length_km``, for one failure a year in 100 km, or your own ``line``. With ``poles=2`` there are two
    such circuits, each of half the rating. The default breaker is assumed to fail as an AC breaker does.

    >>> line_with_breakers("trunk", length_km=200).sensitivity_by_type["parts"].to_dict()
    {'line': 1, 'DC breaker': 2}

    Reference: Li et al. (2019), section IV-C.
    """
    _check(line_with_breakers, locals())
    if length_km is not None and line is None:
        line = _unit("line", (_LINE_100KM[0] * length_km / 100, _LINE_100KM[1]))
    elif length_km is not None or line is None:
        raise InputError(f"block {quoted(name)}: give exactly one of length_km and line")
    end = _given(breaker, _unit("DC breaker", _BREAKER))
    return _in_poles(name, [*end, *_listed(line), *end], poles)


def _check(template: Callable[..., Block], arguments: dict[str, Any]) -> None:
    with located(f"block {quoted(arguments['name'])}"):
        fields.checked(*((check, key, arguments[key]) for key, check in fields.checks_of(template).items()))


def _unit(name: str, figures: tuple[float, float]) -> Unit:
    return Unit(name, failure_rate_per_year=figures[0], repair_hours=figures[1])


def _listed(parts: Block | Sequence[Block]) -> Sequence[Block]:
    return [parts] if isinstance(parts, Block) else parts


def _given(parts: Parts, default: Block, count: int = 1) -> Sequence[Block]:
    return [default] * count if parts is None else _listed(parts)


def _in_poles(name: str, pole: Sequence[Block], poles: int) -> Block:
    return Parallel(name, [Series("pole", pole)] * 2) if poles == 2 and pole else Series(name, pole)


def _converter_800kv(spare_submodules: int) -> Block:
    # Li et al. also list control and supply rates, but their MTTF follows from these two alone.
    submodule = Submodule(igbt_failure_rate_per_year=0.004, other_failure_rates_per_year={"capacitor": 0.001752})
    design = MMC(submodules=159, spare_submodules=spare_submodules, submodule=submodule, bridges=2)
    return RepairableMMC("converter", design, repair_hours=_VALVE[1])
