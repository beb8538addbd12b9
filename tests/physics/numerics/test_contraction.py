"""Merging what all rows share changes no connected part."""

import networkx as nx
import numpy as np
import pytest

from gridrel.physics.numerics.contraction import labels_of_alike


@pytest.mark.parametrize("open_share", [0, 0.01, 0.3])
def test_each_node_has_the_first_of_its_part(open_share):
    rng = np.random.default_rng(1)
    ends, closed = rng.integers(150, size=(180, 2)), rng.random((12, 180)) >= open_share
    for row, found in zip(closed, labels_of_alike(150, *ends.T.copy(), closed), strict=True):
        graph = nx.Graph(ends[row].tolist())
        graph.add_nodes_from(range(150))
        assert found.tolist() == [min(nx.node_connected_component(graph, node)) for node in range(150)]
