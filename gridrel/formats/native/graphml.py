"""A grid's graph as GraphML, for Gephi, yEd, Cytoscape and the like."""

import json
from pathlib import Path
from typing import Any

import networkx as nx

from gridrel.formats.files import new_file
from gridrel.formats.native.document import grid_to_document
from gridrel.formats.tables.cells import escaped
from gridrel.model.components import KINDS, CommonOutage
from gridrel.model.graph import CONNECTION
from gridrel.model.grid import Grid
from gridrel.wording import remark


def write_graphml(grid: Grid, path: Path) -> None:
    """Write the nodes and edges with their fields. The rest goes into the graph's attributes as JSON."""
    document = grid_to_document(grid)
    rows = (row for kind in KINDS for row in document.get(kind, ()))
    models = {row["name"]: escaped(row["outage_model"]) for row in rows if "outage_model" in row}
    source = Grid().add(*(part for part in grid if not isinstance(part, CommonOutage))).graph

    def attributes(name: str, fields: dict[str, Any]) -> dict[str, Any]:
        stated = {**fields, "outage_model": models.get(name) if "outage_model" in fields else None}
        return {key: value for key, value in stated.items() if value is not None}

    graph = nx.MultiGraph(
        name=escaped(grid.name),
        description=escaped(grid.description.strip()),
        hours_per_year=grid.hours_per_year,
        profile_step_minutes=grid.profile_step_minutes,
    )
    graph.graph |= {key: json.dumps(document[key]) for key in ("common_outage", "equipment") if key in document}
    graph.add_nodes_from((name, attributes(name, fields)) for name, fields in source.nodes(data=True))
    for one, other, key, fields in source.edges(keys=True, data=True):
        # GraphML wants an edge's id to be unique in the file, and a connection's key is only its role.
        unique = f"{one} → {other} ({key})" if fields["kind"] == CONNECTION else key
        graph.add_edge(one, other, key=unique, **attributes(key, fields))
    with new_file(path) as file:
        nx.write_graphml_xml(graph, file)
    if count := len(grid.profiles.columns):
        remark(f"{path}: GraphML leaves out the values of the profiles ({count})")
