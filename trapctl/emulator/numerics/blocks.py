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
        for state in (key >> 32, key & LOW):
            if not ready[block[state]]:
                ready[block[state]], found[count] = True, block[state]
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

    sums, touched = np.zeros(size, np.complex128), np.empty(size, np.int64)
    last_seen = np.empty(size, np.int64)
    for second in (False, True):  # U(Uρ)† is the same multiplication twice
        starts, order = grouped(staying[:count], size)
        room = 0
        for k in range(count):
            room += sizes[block[moving[k]]]
        room = min(room, size * size)
        ends, others = np.empty(room, np.int64), np.empty(room, np.int64)
        y, count = np.empty(room, np.complex128), 0
        for j in range(size):
            last_seen[j] = -1
        for j in range(size):
            found = 0
            for position in range(starts[j], starts[j + 1]):
                k = order[unsigned(position)]
                i, value = unsigned(moving[unsigned(k)]), x[unsigned(k)]
                least = (inner_floor if block[i] == block[j] else floor / 2) ** 2
                least /= square(value) + 1e-300
                first = unsigned(column[i])
                for at in range(first, unsigned(column[i] + sizes[unsigned(block[i])])):
                    if at > first and square(unitary[at]) < least:
                        break
                    row = unsigned(rows[at])
                    if last_seen[row] != j:
                        last_seen[row], touched[unsigned(found)], sums[row] = j, rows[at], 0
                        found += 1
                    sums[row] += unitary[at] * value
            for position in range(found):
                a = touched[position]
                within = block[a] == block[j]
                if second and a == j:
                    keep = not -floor <= sums[a].real <= _ROUNDING  # not every ρ is a state
                    after[block[a]] += sums[a].real if keep else 0.0
                    mass[block[a]] += abs(sums[a].real) if keep else 0.0
                elif second:
                    keep = square(sums[a]) > (inner_floor if within else floor) ** 2
                    keep = keep and (a < j or not within)
                else:
                    keep = square(sums[a]) > (_ROUNDING if within else floor / 2) ** 2
                if keep:
                    ends[count], others[count], y[count] = a, j, sums[a].conjugate()
                    count += 1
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
