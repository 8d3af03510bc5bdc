"""Sets of sparse operators K, and the maps ρ → Σ KρK† that they make on a list of entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from trapctl.emulator.numerics.kernels import (
    Complexes,
    ComplexTable,
    Flags,
    Integers,
    Reals,
    kernel,
    unsigned,
)
from trapctl.emulator.numerics.keys import LOW, find, hash_table, pack
from trapctl.physics.arrays import Sparse

Elements = tuple[
    Integers, Integers, Complexes | Reals, Integers
]  # source, target, amplitude, label

_DENSE = 3  # elements for each state
Terms = tuple[Integers, Integers, Complexes]  # of a sparse map: see `apply_terms`


@dataclass(frozen=True, eq=False)
class Operators:
    """Matrix elements, sorted by source and then by label. Those of one label are one operator."""

    starts: Integers  # of each source's elements
    target: Integers
    amplitude: Complexes
    label: Integers

    @classmethod
    def of(cls, size: int, parts: Sequence[Elements]) -> "Operators":
        """No two parts share an operator. Labels count from 0 within each."""
        empty = np.zeros(0, np.int64)
        fields, first = [(empty, empty, empty + 0j, empty)], 0
        for source, target, amplitude, label in parts:
            fields.append((source, target, amplitude + 0j, label + first))
            first += int(label.max(initial=0)) + 1
        source, target, amplitude, label = map(np.concatenate, zip(*fields, strict=True))
        order = np.argsort(source * (first + 1) + label, kind="stable")
        order = order[amplitude[order] != 0]
        starts = np.searchsorted(source[order], np.arange(size + 1))
        return cls(starts, target[order], amplitude[order], label[order])

    @classmethod
    def single(cls, matrix: Sparse) -> "Operators":
        entries = matrix.tocoo()
        source, target = entries.col.astype(np.int64), entries.row.astype(np.int64)
        return cls.of(matrix.shape[0], [(source, target, entries.data, 0 * source)])

    @cached_property
    def arrays(self) -> tuple[Integers, Integers, Complexes, Integers]:
        """As kernels take them."""
        return self.starts, self.target, self.amplitude, self.label

    @cached_property
    def source(self) -> Integers:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @property
    def elements(self) -> Elements:
        return self.source, self.target, self.amplitude, self.label

    @cached_property
    def rates(self) -> Reals:
        """The diagonal of Σ K†K."""
        return np.bincount(self.source, np.abs(self.amplitude) ** 2, len(self.starts) - 1) + 0.0

    @cached_property
    def forks(self) -> Flags:
        """Whether some operator takes each state to more than one."""
        twins = (self.source[1:] == self.source[:-1]) & (self.label[1:] == self.label[:-1])
        return np.bincount(self.source[1:][twins], minlength=len(self.starts) - 1) > 0

    @cached_property
    def fastest(self) -> float:
        return float(self.rates.max())

    @cached_property
    def dense_matrix(self) -> Sparse | None:
        """If there is one operator, with so many elements that pairing them all would be slow."""
        size = len(self.starts) - 1
        if self.label.any() or len(self.label) < _DENSE * size:
            return None
        return sparse.csr_array((self.amplitude, (self.target, self.source)), shape=(size, size))

    def spread(self, energies: Reals) -> float:
        """The most that energies[target] − energies[source] varies within one operator."""
        if not len(self.label):
            return 0.0
        steps = energies[self.target] - energies[self.source]
        some = np.empty(self.label.max() + 1)
        some[self.label] = steps
        return float(np.abs(steps - some[self.label]).max())


def conjugated(matrix: Sparse, keys: Integers, values: Complexes) -> tuple[Integers, Complexes]:
    """KρK† on the half of ρ, one side after the other."""
    i, j = keys >> 32, keys & LOW
    half = sparse.csr_array((values / (1 + (i == j)), (i, j)), shape=matrix.shape)
    product = matrix @ half @ matrix.conj().T
    result = sparse.triu(product + product.conj().T)
    return pack(result.row, result.col), result.data


@kernel
def pair_terms(
    keys: Integers,
    half: bool,
    starts: Integers,
    target: Integers,
    amplitude: Complexes,
    label: Integers,
) -> tuple[Integers, Integers, Complexes]:
    """The terms of Σ KρK†: the position in `keys` that each reads, the key it feeds, its factor.

    On the `half` of a matrix, a term that reads the conjugate of position k has ~k instead.
    """
    room, count, ends = 4 * len(keys) + 2, 0, starts[1:]
    while True:  # if the room is too small, the terms are only counted, and then made again
        reads, feeds = np.empty(room, np.int64), np.empty(room, np.int64)
        factors = np.empty(room, np.complex128)
        for k in range(len(keys)):
            i, j = unsigned(keys[k] >> 32), unsigned(keys[k] & LOW)
            first, stop = starts[j], ends[j]
            for left in range(unsigned(starts[i]), unsigned(ends[i])):
                while first < stop and label[unsigned(first)] < label[left]:
                    first += 1
                for right in range(unsigned(first), unsigned(stop)):
                    if label[right] != label[left]:
                        break
                    a, b, at = target[left], target[right], unsigned(min(count, room - 1))
                    factor = amplitude[left] * amplitude[right].conjugate()
                    reads[at], feeds[at], factors[at] = k, a << 32 | b, factor
                    count += (a <= b) | (not half)
                    at = unsigned(min(count, room - 1))
                    reads[at], feeds[at], factors[at] = ~k, b << 32 | a, factor.conjugate()
                    count += half & (a >= b) & (i != j)
        if count < room:
            break
        room, count = count + 1, 0
    return reads[:count], feeds[:count], factors[:count]


@kernel
def apply_terms(
    reads: Integers, feeds: Integers, factors: Complexes, size: int, values: ComplexTable
) -> ComplexTable:
    """A sparse map to `size` positions, on each column. A read of ~k takes k's conjugate."""
    result = np.zeros((size, values.shape[1]), np.complex128)
    for column in range(values.shape[1]):
        for k in range(len(reads)):
            read = reads[k]
            mirror = read >> 63
            value = values[unsigned(read ^ mirror), column]
            value = complex(value.real, value.imag * (1 + 2 * mirror))
            result[unsigned(feeds[k]), column] += factors[k] * value
    return result


@kernel
def closure(
    keys: Integers,
    room: int,
    driven_starts: Integers,
    driven: Integers,
    starts: Integers,
    target: Integers,
    label: Integers,
) -> Integers:
    """The half of all entries that Hρ, ρH and KρK† lead to from these; none if over `room`.

    H joins each state s to driven[driven_starts[s] : driven_starts[s + 1]].
    """
    table, found, count, done = hash_table(room + 1), np.empty(room + 1, np.int64), 0, 0
    for key in keys:
        count += find(table, found, count, key) == count
        if count > room:
            return found[:0]
    while done < count:
        i, j = found[done] >> 32, found[done] & LOW
        done += 1
        for moving, other in ((i, j), (j, i)):
            for a in driven[driven_starts[moving] : driven_starts[moving + 1]]:
                count += find(table, found, count, min(a, other) << 32 | max(a, other)) == count
                if count > room:
                    return found[:0]
        for left in range(starts[i], starts[i + 1]):
            for right in range(starts[j], starts[j + 1]):
                if label[left] == label[right]:
                    a, b = target[left], target[right]
                    count += find(table, found, count, min(a, b) << 32 | max(a, b)) == count
                    if count > room:
                        return found[:0]
    return found[:count]
