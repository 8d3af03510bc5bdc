"""The connected parts of a graph, and potentials on its nodes."""

import numpy as np

from trapctl.emulator.numerics.kernels import Flags, Integers, Reals, RealTable, kernel, unsigned
from trapctl.emulator.numerics.keys import grouped

SAME = 1e-7  # drops that differ by less do so by rounding


@kernel
def at_both_ends(size: int, rows: Integers, columns: Integers, values: Reals) -> Reals:
    """For each node, the sum of the values of its edges."""
    sums = np.zeros(size)
    for edge in range(len(rows)):
        sums[unsigned(rows[edge])] += values[edge]
        sums[unsigned(columns[edge])] += values[edge]
    return sums


@kernel
def potentials(
    size: int, rows: Integers, columns: Integers, which: Integers, drops: RealTable
) -> tuple[Integers, RealTable, Flags]:
    """Each node's component, and φ with φ[row] − φ[column] = drops[which] on every edge.

    There is a φ for each column of `drops`, with a flag that is false if some loop forbids it. It
    then holds on the components without such a loop. Its mean is 0 on each component, which
    keeps a generator's norm small.
    """
    kinds, parent = drops.shape[1], np.arange(size)
    members, above = np.ones(size, np.int64), np.zeros((size, kinds))  # φ less the parent's
    exists, gap = np.ones(kinds, np.bool_), np.empty(kinds)
    for edge in range(len(rows)):
        a, b = rows[edge], columns[edge]
        for k in range(kinds):
            gap[k] = drops[which[edge], k]
        while parent[a] != a:
            for k in range(kinds):
                gap[k] -= above[a, k]
            a = parent[a]
        while parent[b] != b:
            for k in range(kinds):
                gap[k] += above[b, k]
            b = parent[b]
        sign = 1.0
        if members[a] > members[b]:
            a, b, sign = b, a, -1.0
        for k in range(kinds):
            if a != b:
                above[a, k] = sign * gap[k]
            elif abs(gap[k]) > SAME:
                exists[k] = False
        if a != b:
            parent[a] = b
            members[b] += members[a]

    component, count = np.empty(size, np.int64), 0
    for node in range(size):
        if parent[node] == node:
            component[node] = count
            count += 1
    values, means = np.zeros((size, kinds)), np.zeros((count, kinds))
    for node in range(size):
        root = node
        while parent[root] != root:
            for k in range(kinds):
                values[node, k] += above[root, k]
            root = parent[root]
        component[node] = component[root]
        for k in range(kinds):
            means[component[node], k] += values[node, k] / members[root]
    for node in range(size):
        for k in range(kinds):
            values[node, k] -= means[component[node], k]
    return component, values, exists


class Blocks:
    """The layout of a matrix that joins only states of the same block.

    Its entries lie in one flat array, block after block and column by column.
    """

    def __init__(self, block: Integers) -> None:
        self.block, self.count = block, int(block.max()) + 1
        self.starts, self.members = grouped(block, self.count)
        self.sizes = self.starts[1:] - self.starts[:-1]
        lengths = self.sizes[block[self.members]]
        ends = np.cumsum(lengths)
        self.entries = int(ends[-1])
        self.place, self.column = np.empty((2, len(block)), np.int64)
        self.place[self.members] = np.arange(len(block)) - self.starts[block[self.members]]
        self.column[self.members] = ends - lengths  # where each state's column begins
        self.arrays = (self.starts, self.members, self.place, self.column)
