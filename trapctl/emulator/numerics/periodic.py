"""The propagator of a periodic Hamiltonian, from its modes."""

import numpy as np

from trapctl.emulator.numerics.kernels import (
    Complexes,
    ComplexTable,
    Integers,
    Reals,
    RealTable,
    helper,
    kernel,
    turn,
)


@helper
def _product(A: ComplexTable, B: ComplexTable, n: int, into: ComplexTable) -> None:
    """A B†, among the first n rows and columns."""
    for r in range(n):
        for c in range(n):
            total = 0j
            for k in range(n):
                total += A[r, k] * B[c, k].conjugate()
            into[r, c] = total


@kernel
def fill_periodic(
    chosen: Integers,
    time: float,
    starts: Integers,
    members: Integers,
    column: Integers,
    most: Integers,
    places: Integers,
    modes: Complexes,
    energies: Reals,
    frames: RealTable,
    angles: Reals,
    unitary: Complexes,
) -> None:
    """Fill the chosen blocks of P₁ exp(−iE·time) P₀†, where P = turn(frame) Σ turn(h·angle) V_h.

    A block's V_h for h from −most to most lie in `modes`, row by row from its place on. `frames`
    and `angles` are those of the beginning and of the end.
    """
    room = 0
    for b in chosen:
        room = max(room, starts[b + 1] - starts[b])
    P = np.zeros((4, room, room), np.complex128)
    for b in chosen:
        first, n = starts[b], starts[b + 1] - starts[b]
        for side in range(2):
            step, wave = turn(angles[side]), turn(-most[b] * angles[side])
            for h in range(2 * most[b] + 1):
                for r in range(n):
                    at = places[b] + (h * n + r) * n
                    for c in range(n):
                        P[side, r, c] = (P[side, r, c] if h else 0j) + wave * modes[at + c]
                wave *= step
            for r in range(n):
                factor = turn(frames[side, members[first + r]])
                for c in range(n):
                    P[side, r, c] *= factor
        for c in range(n):
            factor = turn(energies[first + c] * time / (2 * np.pi))
            for r in range(n):
                P[1, r, c] *= factor
        # The harmonics that are cut off leave it not quite unitary. One Newton step mends that.
        _product(P[0], P[1], n, P[2])  # U†
        _product(P[2], P[2], n, P[3])  # U†U
        at = column[members[first]]
        for c in range(n):
            for r in range(n):
                total = 3 * P[2, c, r]
                for k in range(n):
                    total -= P[3, c, k] * P[2, k, r]
                unitary[at + c * n + r] = total.conjugate() / 2
