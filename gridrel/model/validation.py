"""Faults between components: each is valid alone, and the grid is not."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from gridrel.errors import suggestion
from gridrel.model.components import ACBus, CommonOutage, Component, Converter, DCBus, DCLine, Generator, bus_fields


def grid_faults(
    components: Sequence[Component], profiles: Collection[str] | None, rejected: Mapping[str, str] | None = None
) -> Iterator[tuple[Component, str]]:
    """Yield every fault between these components, with the one to mend.

    ``rejected`` gives the kind of each component that had faults of its own, so that naming one is no further
    fault. ``profiles`` is None if the profiles could not be read.
    """
    by_name: dict[str, Component] = {}
    for component in components:
        first = by_name.setdefault(component.name, component)
        if first is not component:
            yield component, duplicate(component, first.kind)
    kinds = {**(rejected or {}), **{name: component.kind for name, component in by_name.items()}}
    voltage_holders: dict[str, Converter] = {}
    for component in components:
        faults = [*_bus_faults(component, kinds)]
        match component:
            case DCLine():
                faults += _line_faults(by_name.get(component.from_bus), by_name.get(component.to_bus))
            case CommonOutage():
                faults += _member_faults(component, kinds)
            case Converter(control="voltage", in_service=True):
                other = voltage_holders.setdefault(component.dc_bus, component)
                if other.v_set_pu != component.v_set_pu:
                    faults.append(f"v_set_pu differs from that of {other.name!r}, which holds the same bus")
            case ACBus(profile=str(name)) | Generator(profile=str(name)) if profiles is not None:
                if name not in profiles:
                    hint = suggestion(name, profiles) if profiles else "; the grid has no profiles"
                    faults.append(f"profile {name!r} is not a column of the profiles{hint}")
        yield from ((component, f"{component.kind} {component.name!r}: {fault}") for fault in faults)


def duplicate(component: Component, taken_by: str) -> str:
    """Word the fault of a name that is used twice."""
    return f"{component.kind} {component.name!r}: duplicate name, already used by a {taken_by}; rename one of them"


def _bus_faults(component: Component, kinds: Mapping[str, str]) -> Iterator[str]:
    for field, wanted in bus_fields(type(component)).items():
        bus = getattr(component, field)
        if kinds.get(bus) == wanted:
            continue
        hint = suggestion(bus, (name for name, kind in kinds.items() if kind == wanted))
        if bus not in kinds:
            yield f"{field} {bus!r} does not exist{hint or f'; add a bus of kind {wanted}'}"
        else:
            joint = "; only a converter joins AC to DC" if kinds[bus].endswith("_bus") else ""
            yield f"{field} {bus!r} is of kind {kinds[bus]}, not {wanted}{joint}{hint}"


def _line_faults(one: Component | None, other: Component | None) -> Iterator[str]:
    if isinstance(one, DCBus) and isinstance(other, DCBus):
        for field in ("vn_kv", "poles"):
            if getattr(one, field) != getattr(other, field):
                yield (
                    f"from_bus {one.name!r} has {field} = {getattr(one, field):g} and to_bus {other.name!r} has "
                    f"{getattr(other, field):g}; make them equal, or join them with a dcdc"
                )


def _member_faults(outage: CommonOutage, kinds: Mapping[str, str]) -> Iterator[str]:
    for member in outage.components:
        if member not in kinds:
            yield f"components names {member!r}, which does not exist{suggestion(member, kinds)}"
        elif kinds[member] in ("ac_bus", "common_outage"):
            yield f"components names the {kinds[member]} {member!r}; list the equipment that goes out instead"
