"""What is allowed in a grid, but looks like a slip: of units, which lifts a limit, or of a row that is no bus."""

import math
import re
from collections.abc import Iterator, Sequence

import pandas as pd

from gridrel.accents import twins
from gridrel.model.bases import Component
from gridrel.model.components import ACBus, DCBus, DCLine, Generator, bus_fields
from gridrel.model.poles import pole_doubts
from gridrel.model.profiles import HOURLY
from gridrel.wording import some_of

_NAMES_SHOWN = 5
_MOST_KV = 2000.0
_LARGEST_MULTIPLIER = 5.0
_PER_CENT = (50.0, 300.0)
# Above this range are the stand-ins for no limit, such as 9999.
_AMPERES = (100.0, 9000.0)
_ENERGY = re.compile(r"(?<![a-z/])[kMG]Wh(?![a-z/])", re.IGNORECASE)


def doubts(components: Sequence[Component], profiles: pd.DataFrame, step_minutes: float) -> Iterator[str]:
    """Yield a message for each kind of likely slip, naming the first component that has it."""
    peaks, found, followed = profiles.max(), dict[str, list[str]](), False
    for component in components:
        place = f"{component.kind} {component.name!r}"
        if (multiple := getattr(component, "emergency_rating_pu", 1.0)) >= _PER_CENT[0] and multiple < _PER_CENT[1]:
            question = "it is a multiple of the normal rating, not per cent"
            found.setdefault(question, []).append(f"{place}: emergency_rating_pu is {multiple:,g}")
        match component:
            case DCBus(vn_kv=kv) if kv > _MOST_KV:
                found.setdefault("is it in volts?", []).append(f"{place}: vn_kv is {kv:,g}")
            case DCBus(max_earth_ka=float(ka)) if _AMPERES[0] <= ka < _AMPERES[1]:
                found.setdefault("is it in amperes?", []).append(f"{place}: max_earth_ka is {ka:,g}")
            case DCLine(max_i_ka=float(ka)) if _AMPERES[0] <= ka < _AMPERES[1]:
                found.setdefault("is it in amperes?", []).append(f"{place}: max_i_ka is {ka:,g}")
            case ACBus(profile=str(name), load_mw=mw) | Generator(profile=str(name), max_p_mw=mw):
                followed = True
                if step_minutes != HOURLY and _ENERGY.search(name):
                    if not math.isclose(mw, rows_an_hour := HOURLY / step_minutes, rel_tol=1e-3):
                        question = (
                            f"if that is the MWh in {step_minutes:g} minutes, "
                            f"it takes {rows_an_hour:.4g} MW to give the power"
                        )
                        found.setdefault(question, []).append(f"{place}: {mw:,g} MW multiplies its profile {name!r}")
                # With a stated 1 MW, a profile in MW is meant.
                elif peaks[name] > _LARGEST_MULTIPLIER and mw > 1:
                    reach = f"its profile {name!r} reaches {peaks[name]:,g}, which makes {mw * peaks[name]:,.0f} MW"
                    found.setdefault("a profile is a multiplier, not MW or per cent", []).append(f"{place}: {reach}")
    for question, (first, *others) in found.items():
        yield f"{first}{f' (and {len(others):,} more like it)' if others else ''}; {question}"
    yield from _lone_loads(components)
    yield from _twins(components)
    yield from pole_doubts(components)
    if len(profiles.columns) and not followed:
        yield "The grid has profiles, but no load or generator follows one: name a column in its field `profile`"


def _lone_loads(components: Sequence[Component]) -> Iterator[str]:
    fields = {cls: bus_fields(cls) for cls in set(map(type, components))}
    attached = {getattr(component, field) for component in components for field in fields[type(component)]}
    lone = [bus for bus in components if isinstance(bus, ACBus) and bus.load_mw and bus.name not in attached]
    if lone:
        names, load_mw = some_of([repr(bus.name) for bus in lone], _NAMES_SHOWN), sum(bus.load_mw for bus in lone)
        yield f"Nothing is attached to ac_bus {names}, so {load_mw:,g} MW of load is shed in every state"


def _twins(components: Sequence[Component]) -> Iterator[str]:
    """Stored grids must keep opening, so these are not refused as duplicates."""
    kinds = {component.name: component.kind for component in components}
    for first, name in twins(kinds):
        yield (
            f"{kinds[name]} {name!r} and a {kinds[first]} have one name, but for how Unicode spells "
            "its accents; they count as two components, so rename or remove one"
        )
