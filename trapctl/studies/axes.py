"""The axes of a scan: what each sweeps, and its values from a list or a range."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from trapctl import units
from trapctl.dsl.sequence import Sequence
from trapctl.errors import TrapctlError, choose, located
from trapctl.hardware.device import Device
from trapctl.hardware.loading import override
from trapctl.hardware.profile import dimension_of

EMULATOR = "emulator."
MAX_POINTS = 1_000_000


@dataclass(frozen=True)
class Axis:
    """`name` is a parameter, a profile's dotted key, or "emulator." and such a key."""

    name: str
    values: tuple[object, ...]
    unit: str

    @property
    def coordinates(self) -> list[Any]:
        if all(isinstance(value, Real) for value in self.values):
            return [float(value) for value in self.values]  # type: ignore[arg-type]
        return [str(value) for value in self.values]


def is_profile_key(name: str) -> bool:
    return "." in name


def make_axis(
    name: str, values: str | Iterable[object], sequence: Sequence, device: Device
) -> Axis:
    """Text is a list, "1 ms,2 ms", or a range, "start:stop:count" with an optional ":log"."""
    with located(f"scan over {name}"):
        if is_profile_key(name):
            name = name.strip().lower()
            dimension = dimension_of(name.removeprefix(EMULATOR))
        else:
            name = choose("parameter", name, sequence.parameters)
            dimension = sequence.dimension(name)
        if not isinstance(values, Iterable):
            raise TrapctlError(f"{values!r} is one value. Give a list, or pass it in `parameters`.")
        given = _spread(values, dimension) if isinstance(values, str) else list(values)
        if not 0 < len(given) <= MAX_POINTS:
            raise TrapctlError(f"there are {len(given)} values. Give from 1 to {MAX_POINTS:,}.")
        read = tuple(_read(name, value, dimension, sequence) for value in given)
        axis = Axis(name, read, dimension.unit if dimension else "")
        if len(set(axis.coordinates)) < len(read):
            raise TrapctlError("a value is given twice. Give each once.")
        if is_profile_key(name):
            _check_key(axis, device)
        return axis


def _read(
    name: str, value: object, dimension: units.Dimension | None, sequence: Sequence
) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if not is_profile_key(name):
        return sequence.read({name: value})[name]
    if dimension:
        return units.parse_quantity(value, dimension)
    return int(value) if isinstance(value, str) and re.fullmatch(r"\d{1,9}", value) else value


def _check_key(axis: Axis, device: Device) -> None:
    """A misspelt key spoils every point, so say so at once. One bad value spoils only its own."""
    errors = []
    for value in axis.values[:20]:
        try:
            override(device, {axis.name.removeprefix(EMULATOR): value})
            return
        except TrapctlError as error:
            errors.append(error)
    raise errors[0]


def _spread(text: str, dimension: units.Dimension | None) -> list[object]:
    if ":" not in text:
        # Commas inside brackets belong to a code, or to a level such as (7,-5).
        return [part.strip() for part in re.split(r",(?![^()]*\))", text) if part.strip()]
    parts = [part.strip() for part in text.split(":")]
    logarithmic = parts[-1].lower() == "log"
    if len(parts) - logarithmic != 3 or not re.fullmatch(r"\d{1,6}", parts[2]):
        raise TrapctlError(f"{text!r} is not a range. Write start:stop:count, as in 1ms:10ms:4.")
    start, stop = (units.parse_quantity(part, dimension) for part in parts[:2])
    bare = [x for x in parts[:2] if re.fullmatch(r"[-+.\de]+", x)]
    if (
        len(bare) == 1
        and units.parse_quantity(bare[0])
        and dimension not in (units.ANGLE, units.NUMBER)
    ):
        raise TrapctlError(
            f"only one end of {text!r} has a unit, so {bare[0]} would be SI. Give both one."
        )
    if logarithmic and start * stop <= 0:
        raise TrapctlError("a logarithmic range cannot reach 0. Give two ends of the same sign.")
    numbers = (np.geomspace if logarithmic else np.linspace)(start, stop, int(parts[2]))
    return [f"{number:.15g}" for number in numbers]
