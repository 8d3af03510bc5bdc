"""Finding the rotating frame in which a set of couplings stands still."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from trapctl.emulator.dynamics import SAME_FREQUENCY
from trapctl.physics.arrays import Flags, Integers, Reals


@dataclass(frozen=True)
class Potential:
    """Values on the nodes of a graph whose differences are given values on its edges."""

    values: Reals  # a column for each column of the edge values
    exists: Flags  # for each column; if not, a loop of edges has a sum other than zero
    component: Integers  # the connected part that each node is in


def find_potential(size: int, rows: Integers, columns: Integers, drops: Reals) -> Potential:
    """Solve φ[row] − φ[column] = drop along a spanning forest, and test the other edges."""
    edges = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))
    _, component = csgraph.connected_components(edges, directed=False)
    values = np.zeros((size + 1, drops.shape[1]))
    if not drops.any():
        return Potential(values[:size], np.ones(drops.shape[1], bool), component)

    # One extra node, joined to the first of each component, makes the forest a single tree.
    roots = np.unique(component, return_index=True)[1]
    ends = (np.r_[rows, roots], np.r_[columns, np.full(len(roots), size)])
    tree = sparse.csr_array((np.ones(len(ends[0]), bool), ends), shape=(size + 1, size + 1))
    _, parent = csgraph.breadth_first_order(tree, size, directed=False)
    parent[size] = size
    down, up = parent[rows] == columns, parent[columns] == rows
    values[rows[down]] = drops[down]
    values[columns[up]] = -drops[up]
    while (parent != size).any():  # sum up each path, doubling the stride
        values += values[parent]
        parent = parent[parent]
    mismatch = np.abs(values[rows] - values[columns] - drops).max(axis=0)
    return Potential(values[:size], mismatch < SAME_FREQUENCY, component)


def centred(values: Reals, component: Integers) -> Reals:
    """The values less each component's mean, which keeps a generator's norm small."""
    return np.asarray(values - (np.bincount(component, values) / np.bincount(component))[component])
