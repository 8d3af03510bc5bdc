"""The name of one state of the molecule."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real

from trapctl.errors import TrapctlError


def half_integer(name: str, value: object) -> float:
    """A quantum number from 7, 7.5, "15/2" or a Fraction."""
    if isinstance(value, str):
        text = value.replace("−", "-").replace(" ", "")
        if re.fullmatch(r"[+-]?\d{1,6}(/2|\.\d{1,3})?", text):
            value = Fraction(text)
    if isinstance(value, Real) and abs(float(value)) < 1e6 and (2 * float(value)).is_integer():
        return float(value) + 0.0
    raise TrapctlError(f"{name} = {value!r} is not a quantum number. Write it like 7 or 15/2.")


def spell(number: float) -> str:
    """7 as "7", and 7.5 as "15/2"."""
    return str(Fraction(number))


@dataclass(frozen=True, order=True, init=False)
class Level:
    """|J, m⟩. With a nuclear spin, m is the total projection and F = J ± ½ names the ladder.

    F is the total angular momentum that the level has at zero field. It defaults to J + ½.
    """

    J: int
    m: float
    F: float

    def __init__(self, J: int, m: float | str, F: float | str | None = None) -> None:
        rotation, projection = half_integer("J", J), half_integer("m", m)
        if rotation < 0 or not rotation.is_integer():
            raise TrapctlError(
                f"J = {spell(rotation)} is not a rotational manifold. Give 0, 1, 2, …; "
                "a hyperfine ladder is Level(J, m, F)."
            )
        spin = projection % 1
        total = rotation + spin if F is None else half_integer("F", F)
        object.__setattr__(self, "J", int(rotation))
        object.__setattr__(self, "m", projection)
        object.__setattr__(self, "F", total)
        if not math.isclose(abs(total - rotation), spin):
            raise TrapctlError(
                f"there is no level {self}. F is J for a whole m, and J ± 1/2 for a half-integer m."
            )
        if abs(projection) > total:
            raise TrapctlError(f"there is no level {self}. Keep |m| at most {spell(total)}.")

    def __str__(self) -> str:
        ladder = "" if self.J + self.m % 1 == self.F else f",F={spell(self.F)}"
        return f"|{self.J},{spell(self.m)}{ladder}⟩"

    @classmethod
    def parse(cls, text: str) -> "Level":
        """Read "7,-5", "1,-3/2" or "|1,-1/2,F=1/2⟩"."""
        parts = re.sub(r"(?i)^level|[JmF] ?=|[|>⟩()]", "", text.strip()).split(",")
        if len(parts) not in (2, 3):
            raise TrapctlError(f"{text!r} is not a level. Write J,m or J,m,F, like 7,-5.")
        return cls(*parts)  # type: ignore[arg-type]

    def shifted(self, dJ: int, dm: float) -> "Level | None":
        """The level δJ and δm away on the same kind of ladder, if there is one."""
        if self.J + dJ < 0 or abs(self.m + dm) > self.F + dJ:
            return None
        return Level(self.J + dJ, self.m + dm, self.F + dJ)

    def ladder(self) -> list["Level"]:
        """Every level with this J and F."""
        return [Level(self.J, step - self.F, self.F) for step in range(round(2 * self.F) + 1)]

    def manifold(self) -> list["Level"]:
        """Every level with this J, on both ladders if there is a nuclear spin."""
        ladders = {self.F, abs(2 * self.J - self.F)}
        return sorted(level for F in ladders for level in Level(self.J, F, F).ladder())


LevelLike = Level | tuple[int, float] | tuple[int, float, float] | str


def as_level(value: LevelLike) -> Level:
    if isinstance(value, Level):
        return value
    if isinstance(value, str):
        return Level.parse(value)
    if isinstance(value, tuple | list) and len(value) in (2, 3):
        return Level(*value)
    raise TrapctlError(f"{value!r} is not a level. Write Level(J, m) or (J, m).")
