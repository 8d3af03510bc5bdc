"""A code is two orthogonal states on one ladder of the molecule."""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trapctl.errors import TrapctlError, choose
from trapctl.physics.arrays import Complexes
from trapctl.physics.level import Level, as_level, half_integer, spell

Ket = dict[Level, complex]
LogicalState = str | int | tuple[complex, complex]

CARDINAL_STATES: dict[str, tuple[complex, complex]] = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (1, 1),
    "-": (1, -1),
    "+i": (1, 1j),
    "-i": (1, -1j),
}
MIN_DISTANCE = 3  # in m, so that shifts by ±1 of different levels never meet


def as_ket(amplitudes: Mapping[Any, complex]) -> Ket:
    """Amplitudes by level, normalised and sorted, without the zeros."""
    ket = {as_level(level): complex(value) for level, value in amplitudes.items() if value != 0}
    norm = math.hypot(*(abs(value) for value in ket.values()))
    if not 0 < norm < math.inf:
        raise TrapctlError("a state needs finite amplitudes, not all zero. Give at least one.")
    return {level: ket[level] / norm for level in sorted(ket)}


def logical_amplitudes(state: LogicalState) -> Complexes:
    """(α, β) of α|0̄⟩ + β|1̄⟩, from a cardinal state's name or from the pair itself."""
    if not isinstance(state, tuple | list | np.ndarray):
        state = CARDINAL_STATES[choose("state", str(state).replace("−", "-"), CARDINAL_STATES)]
    pair = np.array(state, complex)
    if pair.shape != (2,) or not 0 < np.linalg.norm(pair) < math.inf:
        raise TrapctlError(f"{state!r} is not a qubit's state. Give two amplitudes, or '+'.")
    return np.asarray(pair / np.linalg.norm(pair))


@dataclass(frozen=True, init=False, repr=False)
class Code:
    """A qubit in the codewords `zero` and `one`, each a mapping from level to amplitude."""

    name: str
    levels: tuple[Level, ...]
    amplitudes: tuple[tuple[complex, ...], ...]

    def __init__(
        self,
        zero: Mapping[Any, complex],
        one: Mapping[Any, complex],
        name: str = "custom code",
    ) -> None:
        kets = as_ket(zero), as_ket(one)
        levels = tuple(sorted(kets[0].keys() | kets[1].keys()))
        amplitudes = tuple(tuple(ket.get(level, 0j) for level in levels) for ket in kets)
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "amplitudes", amplitudes)
        if len({(level.J, level.F) for level in levels}) > 1:
            raise TrapctlError(
                f"{name} spans several manifolds or ladders, whose photons can be told apart. "
                "Give all its levels the same J and F."
            )
        overlap = abs(np.vdot(*self.words))
        if overlap > 1e-9:
            raise TrapctlError(
                f"the words of {name} overlap by {overlap:.2g}. Make them orthogonal."
            )

    def __repr__(self) -> str:
        return self.name

    @property
    def J(self) -> int:
        """The rotational manifold."""
        return self.levels[0].J

    @property
    def words(self) -> Complexes:
        """The codewords as two rows, over `levels`."""
        return np.array(self.amplitudes)

    @property
    def distance(self) -> float:
        """The smallest step in m between two of its levels."""
        return float(np.diff([level.m for level in self.levels]).min())

    def ladder(self, dJ: int = 0) -> list[Level]:
        """All levels of the code's ladder, or of the same ladder δJ manifolds away."""
        J, F = self.J + dJ, self.levels[0].F + dJ
        return Level(J, F, F).ladder() if min(J, F) >= 0 else []

    def ket(self, state: LogicalState) -> Ket:
        """The amplitudes of a logical state."""
        values = logical_amplitudes(state) @ self.words
        return {
            level: complex(value)
            for level, value in zip(self.levels, values, strict=True)
            if abs(value) > 1e-14
        }

    def partners(self) -> list[tuple[int, int, float]]:
        """Levels of |0̄⟩ and |1̄⟩ that match in weight: two indices, and their relative phase.

        Empty if the words share a level, or if their weights differ.
        """
        sizes = np.abs(self.words).round(9)
        zero, one = (sorted(np.flatnonzero(size), key=size.__getitem__) for size in sizes)
        if set(zero) & set(one) or not np.array_equal(sizes[0, zero], sizes[1, one]):
            return []
        return [
            (int(a), int(b), cmath.phase(self.words[1, b] / self.words[0, a]))
            for a, b in zip(zero, one, strict=True)
        ]

    def paulis(self) -> Complexes:
        """X̄, Ȳ and Z̄ over `levels`.

        As in the paper they act level by level, so they also see population that is on the
        code's levels in the wrong proportion. Without partners they act on the words alone.
        """
        raising = np.zeros((len(self.levels),) * 2, complex)
        for a, b, phase in self.partners():
            raising[b, a] = cmath.exp(1j * phase)
        if not raising.any():
            raising = np.outer(self.words[1], self.words[0].conj())
        lowering = raising.conj().T
        Z = lowering @ raising - raising @ lowering
        return np.array([raising + lowering, 1j * (raising - lowering), Z])

    @classmethod
    def parse(cls, text: str) -> "Code":
        """Read "CS(7,2,5)", "A(7,-2,2)" or "CS(15/2,3/2,9/2,manifold=8)"."""
        match = re.fullmatch(r"(?i)(CS|A)\((.*)\)", text.replace(" ", ""))
        numbers = match[2].replace("manifold=", "").split(",") if match else []
        if not match or len(numbers) not in (3, 4):
            raise TrapctlError(f"{text!r} is not a code. Write it like CS(7,2,5) or A(7,-2,2).")
        family = CS if match[1].upper() == "CS" else A
        manifold = round(half_integer("manifold", numbers[3])) if numbers[3:] else None
        return family(numbers[0], numbers[1], numbers[2], manifold=manifold)


def CS(J: float | str, m1: float | str, m2: float | str, *, manifold: int | None = None) -> Code:
    """The counter-symmetric code: |0̄⟩ ∝ √m₂|−m₁⟩ + √m₁|m₂⟩, and |1̄⟩ its mirror image in m.

    A half-integer J is the F of a hyperfine ladder, in the manifold F − ½ unless one is given.
    """
    name, (inner, outer) = _levels("CS", J, (m1, m2), manifold)
    if inner.m < MIN_DISTANCE / 2 or outer.m < inner.m + MIN_DISTANCE:
        raise TrapctlError(
            f"{name} has levels fewer than 3 apart, so a jump could mix them up. "
            "Choose m1 ≥ 3/2 and m2 ≥ m1 + 3, as in CS(7,2,5)."
        )
    mirror_inner, mirror_outer = (Level(x.J, -x.m, x.F) for x in (inner, outer))
    large, small = math.sqrt(outer.m), math.sqrt(inner.m)
    return Code({mirror_inner: large, outer: small}, {inner: large, mirror_outer: small}, name)


def A(J: float | str, m0: float | str, m1: float | str, *, manifold: int | None = None) -> Code:
    """The approximate code |0̄⟩ = |J,m₀⟩, |1̄⟩ = |J,m₁⟩. A half-integer J is read as in `CS`."""
    name, (first, second) = _levels("A", J, (m0, m1), manifold)
    if abs(first.m - second.m) < MIN_DISTANCE:
        raise TrapctlError(
            f"{name} has levels fewer than 3 apart, so a jump could mix them up. "
            "Choose |m0 − m1| ≥ 3, as in A(7,-2,2)."
        )
    return Code({first: 1}, {second: 1}, name)


def _levels(
    family: str, J: float | str, projections: tuple[float | str, ...], manifold: int | None
) -> tuple[str, list[Level]]:
    F, *ms = (half_integer(f"{family}'s parameter", number) for number in (J, *projections))
    placed = "" if manifold in (None, math.floor(F)) else f",manifold={manifold}"
    name = f"{family}({','.join(spell(number) for number in (F, *ms))}{placed})"
    if any(abs(m) > F or (F - m) % 1 for m in ms):
        raise TrapctlError(
            f"{name} names a level that does not exist. "
            "Keep each |m| at most J, and make all three numbers whole or all half-integer."
        )
    return name, [Level(math.floor(F) if manifold is None else manifold, m, F) for m in ms]
