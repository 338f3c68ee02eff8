"""Mark the worst elements, and those of their neighbours in the mesh graph that are not much better.

hpadapt solve examples/torsion.toml --marking strategies/with_neighbours.py:mark
"""

import networkx as nx
import numpy as np


def mark(step):
    largest = step.indicators.max()
    worst = np.flatnonzero(step.indicators >= 0.5 * largest).tolist()
    around = nx.node_boundary(step.mesh.graph, worst)
    return worst + [element for element in around if step.indicators[element] >= 0.1 * largest]
