"""The ``gridrel/1`` document: a grid as plain tables, whichever file holds them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gridrel.equipment.block import Block
from gridrel.equipment.schema import blocks_from_tables, blocks_to_tables
from gridrel.errors import MOST_FAULTS, InputError, collecting, located, raise_faults, suggestion
from gridrel.model.components import KINDS, Component
from gridrel.model.grid import Grid
from gridrel.model.validation import grid_faults

FORMAT = "gridrel/1"
MAX_COMPONENTS = 500_000

SETTINGS = ("name", "description", "hours_per_year", "profile_step_minutes")
KEYS = ("format", *SETTINGS, "profiles", "equipment", *KINDS)


def grid_from_document(
    document: Mapping[str, Any],
    read_profiles: Callable[[Any], Any] = lambda profiles: profiles,
    place_of: Callable[[str, int], str] | None = None,
    *,
    source: object,
) -> Grid:
    """Return the grid that a document holds, or raise every fault at once.

    ``read_profiles`` turns the value of ``profiles`` into what ``Grid.profiles`` takes, and places its own
    faults. ``place_of`` says where the file keeps a row, given its kind and its position from 0.
    ``source`` leads all other faults.
    """
    with located(source):
        check_format(document)
        check_count(sum(len(rows) for kind in KINDS if isinstance(rows := document.get(kind), list)))
    faults = _Faults(source)
    faults.add(f"unknown key {key!r}{suggestion(key, KEYS)}" for key in document if key not in KEYS)
    grid = Grid()
    for key in SETTINGS:
        with faults.collecting():
            setattr(grid, key, document.get(key, getattr(grid, key)))
    profiles: list[str] | None = None
    with faults.collecting(""):
        table = read_profiles(document["profiles"]) if "profiles" in document else None
        with faults.collecting():
            stated = grid.profile_step_minutes if "profile_step_minutes" in document else None
            timed = Grid(profiles=table, profile_step_minutes=stated)
            grid.profiles, grid.profile_step_minutes = timed.profiles, timed.profile_step_minutes
            profiles = list(grid.profiles)
    blocks: Mapping[str, Block] | None = None
    with faults.collecting():
        blocks = blocks_from_tables(document.get("equipment", {}))

    components, rejected, places = [], {}, {}
    for kind in KINDS:
        for number, row in enumerate(_rows(document, kind, faults)):
            unnamed = None if "name" in row else f"{source}: row {number + 1} of {kind}"
            place = place_of(kind, number) if place_of else unnamed
            name = str(row.get("name")).strip()
            places[kind, name], rejected[name] = place, kind
            with faults.collecting(place):
                components.append(_component(kind, row, blocks))
                del rejected[name]
    for component, fault in grid_faults(components, profiles, rejected):
        faults.add([fault], places.get((component.kind, component.name)))
    raise_faults(faults.found)
    return grid.add(*components)


class _Faults:
    """Faults with their places. It gives up at a number that nobody would read, since hints take time."""

    def __init__(self, source: object) -> None:
        self._source = source
        self.found: list[str] = []

    def add(self, faults: Iterable[str], place: str | None = None) -> None:
        for fault in faults:
            self.found.append(fault if place == "" else f"{place or self._source}: {fault}")
            if len(self.found) > MOST_FAULTS:
                raise_faults(self.found)

    @contextmanager
    def collecting(self, place: str | None = None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(error.faults, place)
        except OverflowError:
            self.add(["a number is too large"], place)


def check_format(document: Mapping[str, Any]) -> None:
    """Refuse a document that does not say that it is in this format."""
    if "format" not in document:
        raise InputError(f'format is missing; a grid file starts with format = "{FORMAT}"')
    if str(document["format"]).strip().lower() != FORMAT:
        raise InputError(f"format is {document['format']!r}, and this version of gridrel reads {FORMAT!r}")


def check_count(components: int) -> None:
    """Refuse more components than any real grid has."""
    if components > MAX_COMPONENTS:
        raise InputError(f"{components:,} components are over the limit of {MAX_COMPONENTS:,}")


def profiles_used(document: Mapping[str, Any]) -> list[str]:
    """Return the profiles that the components of a document name, which may not be valid yet."""
    tables = [rows for kind in KINDS if isinstance(rows := document.get(kind), list)]
    names = (row.get("profile") for rows in tables for row in rows if isinstance(row, Mapping))
    return list(dict.fromkeys(str(name).strip() for name in names if isinstance(name, str | int)))


def _rows(document: Mapping[str, Any], kind: str, faults: _Faults) -> list[Mapping[str, Any]]:
    rows = document.get(kind, [])
    if isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows):
        return rows
    faults.add([f"{kind} must be a list of tables: in TOML, write [[{kind}]] above each one"])
    return []


def _component(kind: str, row: Mapping[str, Any], blocks: Mapping[str, Block] | None) -> Component:
    fields = dict(row)
    faults: list[str] = []
    if (model := fields.get("outage_model")) is not None:
        fields["outage_model"] = (blocks or {}).get(str(model)) or (blocks or {}).get(str(model).strip())
        if blocks is not None and fields["outage_model"] is None:
            hint = suggestion(model, blocks) or "; define it under equipment"
            faults.append(f"{kind} {row.get('name')!r}: outage_model {model!r} does not exist{hint}")
    with collecting(faults):
        component = KINDS[kind](**fields)
    raise_faults(faults)
    return component


def grid_to_document(grid: Grid) -> dict[str, Any]:
    """Return a valid grid as plain values, without its profiles or the fields that are at their default."""
    components = grid._checked()
    rows = [component._stated() for component in components]
    modelled = [row for row in rows if "outage_model" in row]
    equipment, names = blocks_to_tables([row["outage_model"] for row in modelled])
    for row, name in zip(modelled, names, strict=True):
        row["outage_model"] = name

    document: dict[str, Any] = {"format": FORMAT}
    blank = Grid()
    document |= {key: _plain(getattr(grid, key)) for key in SETTINGS if getattr(grid, key) != getattr(blank, key)}
    for kind in KINDS:
        table = [row for row, component in zip(rows, components, strict=True) if component.kind == kind]
        if table:
            document[kind] = [{key: _plain(value) for key, value in row.items()} for row in table]
    if equipment:
        document["equipment"] = equipment
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return list(value) if isinstance(value, tuple) else value
