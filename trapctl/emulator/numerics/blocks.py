"""Unitaries that are block diagonal: making them block by block, and applying them to a matrix."""

import numpy as np

from trapctl.emulator.numerics.kernels import (
    Complexes,
    Flags,
    Integers,
    Reals,
    kernel,
    square,
    turn,
    unsigned,
)
from trapctl.emulator.numerics.keys import LOW, grouped

_ROUNDING = 1e-20  # a population below this is not kept


@kernel
def newly_touched(keys: Integers, block: Integers, ready: Flags) -> Integers:
    """The blocks that these entries lie in and that are not `ready`. They are marked as ready."""
    found, count = np.empty(len(ready), np.int64), 0
    for key in keys:
        left, right = block[unsigned(key >> 32)], block[unsigned(key & LOW)]
        if not (ready[unsigned(left)] & ready[unsigned(right)]):
            for own in (left, right):
                if not ready[own]:
                    ready[own], found[count] = True, own
                    count += 1
    return found[:count]


@kernel
def exponentiate(
    chosen: Integers,
    time: float,
    starts: Integers,
    members: Integers,
    place: Integers,
    column: Integers,
    diagonal: Reals,
    link_starts: Integers,
    rows: Integers,
    amplitudes: Complexes,
    known: Flags,
    energies: Reals,
    vectors: Complexes,
    unitary: Complexes,
) -> None:
    """Fill the chosen blocks of exp(−iH·time), for H with this diagonal and these links by column.

    Each block is diagonalised once, and is then `known`.
    """
    for b in chosen:
        first, n = starts[b], starts[b + 1] - starts[b]
        at = column[members[first]]
        if not known[b]:
            H = np.zeros((n, n), np.complex128)
            for k in range(n):
                state = members[first + k]
                H[k, k] += diagonal[state]
                for link in range(link_starts[state], link_starts[state + 1]):
                    H[place[rows[link]], k] += amplitudes[link]
            known[b], energies[first], vectors[at] = True, H[0, 0].real, 1.0
            if n > 1:
                values, basis = np.linalg.eigh(H)
                for k in range(n):
                    energies[first + k] = values[k]
                    for r in range(n):
                        vectors[at + k * n + r] = basis[r, k]
        for k in range(at, at + n * n):
            unitary[k] = 0
        for k in range(n):
            phase, vector = turn(energies[first + k] * time / (2 * np.pi)), at + k * n
            for c in range(n):
                factor = phase * vectors[vector + c].conjugate()
                for r in range(n):
                    unitary[at + c * n + r] += vectors[vector + r] * factor


@kernel
def sort_columns(
    chosen: Integers,
    starts: Integers,
    members: Integers,
    place: Integers,
    column: Integers,
    unitary: Complexes,
    rows: Integers,
) -> None:
    """Put each column's largest elements first, and note in `rows` the state of each."""
    for b in chosen:
        first, n = starts[b], starts[b + 1] - starts[b]
        for state in members[first : first + n]:
            at = column[state]
            for k in range(at, at + n):
                value, to = unitary[k], k
                while to > at and square(unitary[to - 1]) < square(value):
                    unitary[to], rows[to] = unitary[to - 1], rows[to - 1]
                    to -= 1
                unitary[to], rows[to] = value, members[first + k - at]


@kernel
def sandwich(
    keys: Integers,
    values: Complexes,
    floor: float,
    inner_floor: float,
    block: Integers,
    sizes: Integers,
    column: Integers,
    unitary: Complexes,
    rows: Integers,
) -> tuple[Integers, Complexes]:
    """UρU† on the half of ρ, for sorted columns. Products and coherences below `floor` are dropped.

    Within a block that is `inner_floor`: dropping the coherences by which populations move would
    freeze them. Each block keeps its trace.
    """
    size, count = len(block), 0
    before, after, mass = np.zeros(len(sizes)), np.zeros(len(sizes)), np.zeros(len(sizes))
    # Of two mirrored pairs of blocks only one is followed, and a block with itself whole.
    moving, staying = np.empty(2 * len(keys), np.int64), np.empty(2 * len(keys), np.int64)
    x = np.empty(2 * len(keys), np.complex128)
    for k in range(len(keys)):
        i, j = keys[k] >> 32, keys[k] & LOW
        if block[i] <= block[j]:
            moving[count], staying[count], x[count] = i, j, values[k]
            count += 1
        if i == j:
            before[block[i]] += values[k].real
        elif block[i] >= block[j]:
            moving[count], staying[count], x[count] = j, i, values[k].conjugate()
            count += 1

    sums, touched = np.zeros(size, np.complex128), np.empty(size + 1, np.int64)
    last_seen, inner, outer = np.empty(size, np.int64), inner_floor**2, floor**2
    for second in (False, True):  # U(Uρ)† is the same multiplication twice
        starts, order = grouped(staying[:count], size)
        room = 0
        for k in range(count):
            room += sizes[unsigned(block[unsigned(moving[k])])]
        room = min(room, size * size) + 1
        ends, others = np.empty(room, np.int64), np.empty(room, np.int64)
        y, count = np.empty(room, np.complex128), 0
        for j in range(size):
            last_seen[j] = -1
        for j in range(size):
            found, own = 0, block[j]
            for position in range(unsigned(starts[j]), unsigned(starts[j + 1])):
                k = order[position]
                i, value = unsigned(moving[unsigned(k)]), x[unsigned(k)]
                least, large = inner if block[i] == own else outer / 4, square(value)
                at, stop = column[i], column[i] + sizes[unsigned(block[i])]
                while True:
                    row = unsigned(rows[unsigned(at)])
                    touched[unsigned(found)] = row
                    found += last_seen[row] != j
                    last_seen[row] = j
                    sums[row] += unitary[unsigned(at)] * value
                    at += 1
                    if at == stop or square(unitary[unsigned(at)]) * large < least:
                        break
            for position in range(found):
                a = touched[position]
                total, within = sums[unsigned(a)], block[unsigned(a)] == own
                if not second:
                    keep = square(total) > (_ROUNDING**2 if within else outer / 4)
                elif a != j:
                    keep = (square(total) > (inner if within else outer)) & ((a < j) | (not within))
                else:
                    keep = not -floor <= total.real <= _ROUNDING  # not every ρ is a state
                    after[own] += total.real * keep
                    mass[own] += abs(total.real) * keep
                to, sums[unsigned(a)] = unsigned(count), 0
                ends[to], others[to], y[to] = a, j, total.conjugate()
                count += keep
        moving, staying, x = others, ends, y

    for k in range(count):
        i, j = moving[k], staying[k]
        moving[k] = min(i, j) << 32 | max(i, j)
        if i == j:
            missing = before[block[i]] - after[block[i]]
            x[k] = x[k].real + missing * abs(x[k].real) / mass[block[i]]
        elif i > j:
            x[k] = x[k].conjugate()
    return moving[:count], x[:count]
