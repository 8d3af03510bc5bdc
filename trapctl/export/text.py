"""Writing indented source code."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager


class Source:
    def __init__(self, depth: int = 0) -> None:
        self._lines: list[str] = []
        self._depth = depth

    def __len__(self) -> int:
        return len(self._lines)

    def __str__(self) -> str:
        return "\n".join(self._lines)

    def add(self, *lines: str) -> None:
        self._lines += [("    " * self._depth + line).rstrip() for line in lines]

    @contextmanager
    def block(self, opening: str, closing: str | None = None) -> Iterator[None]:
        self.add(opening)
        self._depth += 1
        yield
        self._depth -= 1
        if closing:
            self.add(closing)


class Identifiers(dict[Hashable, str]):
    """Numbered names, so that nothing a user wrote ever stands in the code as code."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    def __missing__(self, key: Hashable) -> str:
        self[key] = f"{self._prefix}{len(self)}"
        return self[key]
