"""Finished points of a scan, kept on disk under a fingerprint of everything that made them."""

import dataclasses
import hashlib
import json
import os
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from trapctl.errors import TrapctlError


def fingerprint(*inputs: object) -> str:
    return hashlib.sha256(json.dumps(inputs, default=_plain).encode()).hexdigest()


def _plain(value: object) -> object:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if dataclasses.is_dataclass(value):
        kept = [field.name for field in dataclasses.fields(value) if field.compare]
        return [type(value).__name__, *(getattr(value, name) for name in kept)]
    return sorted(value) if isinstance(value, frozenset) else repr(value)


class Journal:
    """One line of JSON a point, appended and flushed. A line cut off by a kill is ignored."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.points: dict[str, dict[str, Any]] = {}
        if path is None:
            return
        try:
            with path.open("a+", encoding="utf-8", errors="replace") as file:
                file.write("\n")
                file.seek(0)
                lines = file.readlines()
        except OSError as error:
            raise TrapctlError(
                f"cannot be written ({error.strerror}). Choose a folder that exists.", str(path)
            ) from None
        for line in lines:
            try:
                key, point = json.loads(line)
                self.points[key] = dict(point)
            except (ValueError, TypeError):
                continue

    def add(self, key: str, point: dict[str, Any]) -> None:
        self.points[key] = point
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps([key, point]) + "\n")
                file.flush()
                os.fsync(file.fileno())

    def discard(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)
