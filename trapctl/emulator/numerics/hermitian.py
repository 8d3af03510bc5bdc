"""A sparse Hermitian matrix that is no longer being evolved."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from trapctl.emulator.numerics.kernels import Complexes, ComplexTable, Integers, kernel, square
from trapctl.emulator.numerics.keys import LOW, distance, numbered, pack, unpack
from trapctl.emulator.numerics.operators import apply_terms
from trapctl.physics.arrays import Sparse

_LARGEST_BLOCK = 40  # of the most populated states, whose eigenvalues are looked at


@dataclass(frozen=True, eq=False)
class Hermitian:
    size: int
    keys: Integers  # of its half
    values: Complexes

    @classmethod
    def summed(cls, size: int, keys: Integers, values: Complexes) -> "Hermitian":
        """From keys that may repeat."""
        different, feeds = numbered(keys)
        total = apply_terms(0 * feeds, feeds, values, len(different), np.ones((1, 1), complex))
        return cls(size, different, total[:, 0])

    def plus(self, other: "Hermitian | None") -> "Hermitian":
        if other is None:
            return self
        keys, values = np.r_[self.keys, other.keys], np.r_[self.values, other.values]
        return self.summed(self.size, keys, values)

    def scaled(self, factor: float) -> "Hermitian":
        return Hermitian(self.size, self.keys, self.values * factor)

    def first_factor(self, size: int) -> "Hermitian":
        """The partial trace over all but a first factor of this size."""
        (a, rest_a), (b, rest_b) = (np.divmod(x, self.size // size) for x in unpack(self.keys))
        same = rest_a == rest_b
        return self.summed(size, pack(a, b)[same], self.values[same])

    def matrix(self) -> Sparse:
        i, j = unpack(self.keys)
        values = np.where(i == j, self.values.real / 2, self.values)
        half = sparse.csr_array((values, (i, j)), shape=(self.size,) * 2)
        return half + half.conj().T

    def distance(self, other: "Hermitian") -> float:
        return distance(self.keys, self.values, other.keys, other.values)

    def defect(self) -> float:
        """How far it is from being Hermitian and positive, as far as that is cheap to see.

        That is in the diagonal, in every pair of states, and among the most populated ones.
        """
        worst, block = _inspected(self.keys, self.values, self.size)
        if not np.isfinite(worst):
            return np.inf
        return max(worst, -float(lapack.zheev(block, compute_v=False)[0][0]))


@kernel
def _inspected(keys: Integers, values: Complexes, size: int) -> tuple[float, ComplexTable]:
    """The worst defect of the diagonal and of any pair, and the block of the most populated
    states. The first is not finite if some entry is not."""
    diagonal, worst, total = np.zeros(size), 0.0, 0.0
    most, count = np.empty(_LARGEST_BLOCK + 1, np.int64), 0
    for k in range(len(keys)):
        i, total = keys[k] & LOW, total + square(values[k])
        if keys[k] >> 32 == i:
            diagonal[i], worst, at = values[k].real, max(worst, abs(values[k].imag)), count
            while at and diagonal[most[at - 1]] < diagonal[i]:
                most[at], at = most[at - 1], at - 1
            most[at], count = i, min(count + 1, _LARGEST_BLOCK)
    places, block = (
        np.zeros(size, np.int64),
        np.zeros((max(count, 1), max(count, 1)), np.complex128),
    )
    for k in range(count):
        places[most[k]] = k + 1
    for k in range(len(keys)):
        i, j = keys[k] >> 32, keys[k] & LOW
        apart = (diagonal[i] - diagonal[j]) ** 2 / 4 + square(values[k]) * (i != j)
        worst = max(worst, apart**0.5 - (diagonal[i] + diagonal[j]) / 2)
        if places[i] and places[j]:
            block[places[j] - 1, places[i] - 1] = values[k].conjugate()
            block[places[i] - 1, places[j] - 1] = values[k]
    return worst + 0 * total, block
