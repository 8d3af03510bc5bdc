"""The levels of a ¹Σ rotor with at most one spin-½ nucleus.

Within a manifold, H/h = −(μ_N/h) B₀ (g_J J_z + g_I I_z) − c_IJ I·J + s C²₀, where s is the
strength of a tensor light shift. It conserves J and m, so no block is larger than 2 × 2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import constants, sparse

from trapctl.physics.angular import clebsch_gordan, rotor_element
from trapctl.physics.arrays import Reals, Sparse
from trapctl.physics.level import Level

NUCLEAR_MAGNETON = constants.value("nuclear magneton in MHz/T") * 1e6  # Hz/T


@dataclass(frozen=True)
class Manifold:
    """The constants of one J, each in Hz."""

    J: int
    rotor_zeeman: float  # g_J μ_N B₀ / h
    spin_zeeman: float  # g_I μ_N B₀ / h
    spin_rotation: float  # c_IJ


@dataclass(frozen=True, eq=False)
class Structure:
    """Eigenstates: their shifts from the rotational energy in Hz, and their matrix elements."""

    levels: tuple[Level, ...]
    shifts: Reals
    basis: dict[tuple[int, float, float], int]  # (J, m_J, m_I) to a row of `vectors`
    vectors: Sparse  # a column for each level
    _tensors: dict[tuple[int, int], Sparse] = field(default_factory=dict, repr=False)

    def element(self, k: int, q: int, row: int, column: int) -> float:
        """One element of `tensor`, far quicker than by indexing it."""
        tensor = self.tensor(k, q)
        span = range(tensor.indptr[row], tensor.indptr[row + 1])
        return next((float(tensor.data[x]) for x in span if tensor.indices[x] == column), 0.0)

    def tensor(self, k: int, q: int) -> Sparse:
        """⟨a|C^k_q|b⟩ between all eigenstates."""
        if (k, q) not in self._tensors:
            entries = [
                (rotor_element(J_to, k, q, J, m_J), self.basis[J_to, m_J + q, m_I], column)
                for (J, m_J, m_I), column in self.basis.items()
                for J_to in range(J - k, J + k + 1, 2)
                if (J_to, m_J + q, m_I) in self.basis
            ]
            values, rows, columns = zip(*entries, strict=True) if entries else ((), (), ())
            bare = sparse.csr_array((values, (rows, columns)), shape=self.vectors.shape)
            dressed = (self.vectors.T @ bare @ self.vectors).tocsr()
            dressed.data[np.abs(dressed.data) < 1e-12] = 0
            dressed.eliminate_zeros()
            self._tensors[k, q] = dressed
        return self._tensors[k, q]


def diagonalize(manifolds: Sequence[Manifold], spin: float, light_shift: float) -> Structure:
    """Every level of the manifolds, in order of J, m and F."""
    levels: list[Level] = []
    shifts: list[float] = []
    basis: dict[tuple[int, float, float], int] = {}
    blocks = []
    for manifold in manifolds:
        J = manifold.J
        for step in range(round(2 * (J + spin)) + 1):
            m = step - J - spin
            spins = [m_I for m_I in sorted({-spin, spin}) if abs(m - m_I) <= J]
            ladders = [F for F in sorted({J - spin, J + spin}) if abs(m) <= F]
            for m_I, F in zip(spins, ladders, strict=True):
                basis[J, m - m_I, m_I] = len(levels)
                levels.append(Level(J, m, F))
            energies, vectors = _block(manifold, m, spins, ladders, light_shift)
            shifts.extend(energies)
            blocks.append(vectors)
    vectors = sparse.csr_array(sparse.block_diag(blocks))
    return Structure(tuple(levels), np.array(shifts) + 0.0, basis, vectors)


def _block(
    manifold: Manifold, m: float, spins: list[float], ladders: list[float], light_shift: float
) -> tuple[Reals, Reals]:
    J, spin = manifold.J, abs(spins[0])
    coupled = np.array(
        [[clebsch_gordan(J, m - m_I, spin, m_I, F) for F in ladders] for m_I in spins]
    )
    fields = [
        light_shift * rotor_element(J, 2, 0, J, m - m_I)
        - manifold.rotor_zeeman * (m - m_I)
        - manifold.spin_zeeman * m_I
        for m_I in spins
    ]
    I_dot_J = [(F * (F + 1) - J * (J + 1) - spin * (spin + 1)) / 2 for F in ladders]
    H = coupled.T @ np.diag(fields) @ coupled - manifold.spin_rotation * np.diag(I_dot_J)
    if len(ladders) == 1:
        return H[0], coupled
    # The mixing angle starts from zero at zero field and is continuous in the field, which
    # keeps each eigenvector's label and sign. A numerical eigensolver promises neither.
    order = math.copysign(1, manifold.spin_rotation)
    angle = math.atan2(2 * order * H[0, 1], order * (H[0, 0] - H[1, 1])) / 2
    mixing = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return np.diag(mixing.T @ H @ mixing), coupled @ mixing
