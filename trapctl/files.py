"""Reading text however it was saved, writing without damage, and finding shipped files."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trapctl.errors import TrapctlError, choose

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise TrapctlError(
            f"cannot be read ({error.strerror}). Check the path.", str(path)
        ) from None
    if len(data) > max_bytes:
        raise TrapctlError(
            f"is larger than the limit of {max_bytes / 2**20:g} MiB. Is it the right file?",
            str(path),
        )
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise TrapctlError("is not UTF-8, UTF-16 or Windows-1252 text. Save it as UTF-8.", str(path))


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # Our formats begin with ASCII, so a zero byte there is half of a UTF-16 unit.
    if b"\0" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only if the block finishes."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise TrapctlError("is not an ordinary file. Name a file to write.", str(path))
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise TrapctlError(
            f"cannot be written ({error.strerror or error}). "
            "Choose a folder that exists and that you may write to.",
            str(path),
        ) from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def shipped(folder: str, suffix: str) -> dict[str, Path]:
    """The files that come with trapctl, by name: inside a wheel, or beside a checkout."""
    package = Path(__file__).parent
    root = package / "shipped" if (package / "shipped").is_dir() else package.parent
    return {path.stem: path for path in sorted((root / folder).glob(f"*{suffix}"))}


def find(what: str, name: str | os.PathLike[str], folder: str, suffix: str) -> Path:
    """The file that a shipped name or a path stands for."""
    path, known = Path(name), shipped(folder, suffix)
    if str(name) in known:
        return known[str(name)]
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return path
    if Path(f"{name}{suffix}").is_file():
        return Path(f"{name}{suffix}")
    return known[choose(what, str(name), known)]
