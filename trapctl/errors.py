"""The one exception that bad input raises, and the wording that its messages share."""

import difflib
import unicodedata
from collections.abc import Iterable
from typing import TypeVar

Kind = TypeVar("Kind")


class TrapctlError(ValueError):
    """What bad input raises. It is a ValueError.

    Args:
        message: The cause and the remedy.
        place: The file, line or key, which goes in front; none by default.
    """

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(f"{place}: {message}" if place else message)
        self.place = place


class located:  # a class, since that is several times quicker to enter than a generator
    """Give `place` to any error raised inside that has none yet, or `always` put it in front."""

    def __init__(self, place: str, *, always: bool = False) -> None:
        self._place, self._always = place, always

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, TrapctlError) and self._place and (self._always or not error.place):
            raise TrapctlError(str(error), self._place) from None


def require(value: object, kind: type[Kind], remedy: str) -> Kind:
    """An argument of the public interface, checked for its type."""
    if not isinstance(value, kind):
        raise TrapctlError(
            f"a {kind.__name__} is needed here, not a {type(value).__name__}. {remedy}"
        )
    return value


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    names = {known_name.lower(): known_name for known_name in known}
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    nearest = nearest or [x for x in names if len(name) > 2 and x.startswith(name.lower())]
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from: {', '.join(names.values())}." if names else "There are none."


def choose(what: str, name: str, known: Iterable[str]) -> str:
    """The known name that `name` spells, in any letter case."""
    names = list(known)
    if name in names:
        return names[names.index(name)]
    spelt = unicodedata.normalize("NFKC", str(name).strip())  # as Python does: µ is μ, ϕ is φ
    if spelt in names:
        return spelt
    for candidate in names:
        if candidate.lower() in (spelt.lower(), str(name).strip().lower()):
            return candidate
    raise TrapctlError(f"unknown {what} {name!r}. {suggest(str(name), names)}")
