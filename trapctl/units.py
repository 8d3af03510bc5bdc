"""Units: constants for Python (`50 * ms`), and the reader for typed quantities (`"3.57 G"`).

Inside trapctl every number is SI, and every frequency is in Hz.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Annotated, Any

from trapctl.errors import TrapctlError

__all__ = [
    "GHz", "Hertz", "Hz", "MHz", "Radians", "Seconds", "deg", "gauss", "kHz", "mT", "ms",
    "ns", "s", "uT", "us",
]  # fmt: skip

s, ms, us, ns = 1.0, 1e-3, 1e-6, 1e-9
Hz, kHz, MHz, GHz = 1.0, 1e3, 1e6, 1e9
mT, uT, gauss = 1e-3, 1e-6, 1e-4
deg = math.pi / 180


@dataclass(frozen=True)
class Dimension:
    """What a quantity measures: its SI unit, and the spellings that are usual for it."""

    name: str
    unit: str
    spellings: str
    example: str


FREQUENCY = Dimension("frequency", "Hz", "mHz Hz kHz MHz GHz THz rad/s", "5 kHz")
RATE = Dimension("rate", "1/s", "1/s 1/ms mHz Hz kHz MHz", "10 /s")
TIME = Dimension("time", "s", "ns us ms s min", "50 ms")
FIELD = Dimension("magnetic field", "T", "nT uT mT T mG G gauss tesla", "0.357 mT")
TEMPERATURE = Dimension("temperature", "K", "mK K degC kelvin", "300 K")
DIPOLE = Dimension("dipole moment", "C*m", "D debye", "5.31 D")
MASS = Dimension("mass", "kg", "u Da kg", "40 u")
LENGTH = Dimension("length", "m", "nm um mm m", "729 nm")
ANGLE = Dimension("angle", "rad", "rad deg", "90 deg")
NUMBER = Dimension("plain number", "", "", "0.5")
_DIMENSIONS = (NUMBER, TIME, RATE, FREQUENCY, FIELD, TEMPERATURE, DIPOLE, MASS, LENGTH, ANGLE)

# Annotate a sequence's parameter with one of these, and `-p name=value` checks its dimension.
Seconds = Annotated[float, TIME]
Hertz = Annotated[float, FREQUENCY]
Radians = Annotated[float, ANGLE]

# pint's own table takes a radian for 1 and keeps the gauss apart from the tesla. Here an angle
# is a dimension, so that Hz and rad/s convert with their 2π and 1/s is neither.
_DEFINITIONS = """
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
tera- = 1e12 = T-
second = [time] = s = sec
minute = 60 * second = min
meter = [length] = m = metre
gram = [mass] = g
dalton = 1.66053906892e-24 * gram = Da = u = amu
coulomb = [charge] = C
debye = 3.33564095198e-30 * coulomb * meter = D
tesla = [field] = T
gauss = 1e-4 * tesla = G
kelvin = [temperature]; offset: 0 = K
celsius = kelvin; offset: 273.15 = degC
radian = [angle] = rad
turn = 6.283185307179586 * radian
degree = turn / 360 = deg
hertz = turn / second = Hz
quantum = 1 = quanta = count = phonon
percent = 0.01
"""
_LIGHT_SPEED = 299792458.0
_DIGITS = r"(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d{1,3})?"
_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<two_pi>2 ?\*? ?pi ?[*x]? ?(?=[\d.,]))?(?P<number>{_DIGITS})?"
    rf"(?P<pi> ?\*? ?pi\b)?(?: ?/ ?(?P<divisor>{_DIGITS}))? ?\*? ?(?P<unit>.*)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?:1?/)?[a-z]+(?:\^-?[12])?(?:[*/][a-z]+(?:\^-?[12])?)?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans(
    {
        "−": "-",
        "⁄": "/",
        "–": "-",
        "μ": "u",
        "π": "pi",
        "×": "*",
        "·": "*",
        "%": "percent",
        "°": "deg",
    }
)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.splitlines())


def parse_quantity(value: object, dimension: Dimension | None = None) -> float:
    """A number, or text such as "2π × 5 kHz", in SI. With no dimension, the unit tells it."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        example = (dimension or NUMBER).example
        raise TrapctlError(f"{value!r} is not a quantity. Write it like {example!r}.")
    try:
        result = _parse(value, dimension) if isinstance(value, str) else float(value)
    except (OverflowError, ZeroDivisionError):
        result = math.inf
    if not math.isfinite(result):
        raise TrapctlError(f"{str(value)[:40]} is not finite. Give an ordinary number.")
    return result


def _parse(text: str, dimension: Dimension | None) -> float:
    plain = " ".join(unicodedata.normalize("NFKC", text[:101]).translate(_TYPOGRAPHY).split())
    plain = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", plain)  # 142 501 777.9
    plain = re.sub(r"^([+-]?)(.*Hz) ?[*x] ?2 ?\*? ?pi$", r"\g<1>2pi*\2", plain)  # 5 kHz × 2π
    parts = _QUANTITY.fullmatch(plain)
    if len(text) > 100 or parts is None or not (parts["number"] or parts["pi"]):
        example = (dimension or TIME).example
        raise TrapctlError(f"{text[:40]!r} is not a quantity. Write it like {example!r}.")
    number = _number(parts["number"] or "1", text) * (-1 if parts["sign"] == "-" else 1)
    number *= (math.pi if parts["pi"] else 1) / _number(parts["divisor"] or "1", text)
    unit = re.sub(r"(?<=[a-zA-Z])(?:\*\*|\^)?(-[12])$", r"^\1", parts["unit"])
    unit = re.sub(r" ?([*/]) ?", r"\1", unit).replace("deg C", "degC").replace(" ", "*")
    if not unit:
        # 2π × 5000 names a frequency of 5000 Hz, as 2π × 5 kHz does.
        return number * (math.tau if parts["two_pi"] and dimension is not FREQUENCY else 1)

    if parts["two_pi"] and "rad" in unit.lower() and "/" in unit:
        raise TrapctlError(
            f"{text!r} may count 2π twice. Write it in rad/s or in Hz, without the 2π."
        )
    in_cycles = unit.lower().endswith("hz")
    guesses = (FREQUENCY,) if in_cycles or unit.lower().startswith("rad/") else _DIMENSIONS
    for candidate in (dimension,) if dimension else guesses:
        converted = _convert(number, _respell(unit, candidate, text), candidate)
        if converted is not None:
            names_angular_form = in_cycles and candidate is FREQUENCY
            return converted * (math.tau if parts["two_pi"] and not names_angular_form else 1)
    if dimension is FREQUENCY and _convert(number, unit, RATE) is not None:
        raise TrapctlError(f"{text!r} could mean Hz or rad/s, which differ by 2π. Write which.")
    if dimension is None:
        raise TrapctlError(f"{text!r} has a unit that is not known. Write it like '50 ms'.")
    raise TrapctlError(f"{text!r} is not a {dimension.name}. Write it like {dimension.example!r}.")


def _number(digits: str, text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise TrapctlError(
            f"{text!r} is ambiguous: {digits.replace(',', '.')} or {digits.replace(',', '')}? "
            "Write the one you mean."
        )
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", digits):
        return float(digits.replace(",", ""))
    try:
        return float(digits.replace(",", "."))
    except ValueError:
        raise TrapctlError(f"{text!r} has no readable number. Use one decimal point.") from None


def _respell(unit: str, dimension: Dimension, text: str) -> str:
    """The usual unit that `unit` is in another letter case."""
    usual = dimension.spellings.split()
    readings = [spelling for spelling in usual if spelling.lower() == unit.lower()]
    if unit in usual or not readings:
        return unit
    if len(readings) > 1:
        raise TrapctlError(f"{text!r} is ambiguous: {' or '.join(readings)}? Mind the capitals.")
    return readings[0]


def _convert(number: float, unit: str, dimension: Dimension) -> float | None:
    import pint

    if not _UNIT.fullmatch(unit):
        return None
    registry = _registry()
    try:
        quantity = registry.Quantity(number, f"1{unit}" if unit.startswith("/") else unit)
        if dimension is FREQUENCY and quantity.check("1/[length]"):
            return float(quantity.m_as("1/m")) * _LIGHT_SPEED
        if dimension is RATE and quantity.check("[angle]/[time]"):
            return float(quantity.m_as("Hz" if unit.lower().endswith("hz") else "rad/s"))
        return float(quantity.m_as(dimension.unit))
    except (pint.PintError, ValueError):
        return None


def show(value: float, unit: str, digits: int = 4) -> str:
    """A value with the SI prefix that suits it: show(0.05, "s") is "50 ms"."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    largest = 0 if unit == "s" else 4
    power = min(max(math.floor(math.log10(abs(value)) / 3), -3), largest)
    return f"{value / 1000.0**power:.{digits}g} {'nµm kMGT'[power + 3].strip()}{unit}"
