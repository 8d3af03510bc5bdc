"""The @sequence decorator, parameters given as text, and sequences from files."""

import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType, UnionType
from typing import Any, get_args, overload

from trapctl import files, units
from trapctl.codes.code import Code
from trapctl.dsl.builder import Builder
from trapctl.dsl.flow import is_users
from trapctl.dsl.program import Program
from trapctl.errors import TrapctlError, choose, located, require, suggest
from trapctl.physics.level import Level

_FOLDER, _SUFFIX = "sequences", ".py"
_MAX_BYTES = 2**24
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Sequence:
    """A function of a `Builder` and its own parameters. Calling it gives a Program."""

    def __init__(self, function: Callable[..., object], optimize: bool = False) -> None:
        self._function, self._optimize = function, optimize
        self.name = function.__name__
        self.__doc__ = inspect.getdoc(function)
        _, *rest = inspect.signature(function, eval_str=True).parameters.values() or (None,)
        self.parameters = {parameter.name: parameter for parameter in rest if parameter}

    def __repr__(self) -> str:
        return f"<sequence {self.name}({', '.join(self.parameters)})>"

    def __call__(self, *arguments: object, **named: object) -> Program:
        """Record the sequence. A parameter may be text: code="A(7,-2,2)", wait="50 ms"."""
        if arguments and isinstance(arguments[0], Builder):
            raise TrapctlError(
                f"{self.name} is a whole sequence. To use it inside another, make it a plain "
                "function: take its @tc.sequence away."
            )
        if len(arguments) > len(self.parameters):
            raise TrapctlError(f"too many parameters. It takes {self!r}.", self.name)
        values = self.read(dict(zip(self.parameters, arguments, strict=False)) | named)
        for name, parameter in self.parameters.items():
            if parameter.default is parameter.empty and name not in values:
                raise TrapctlError(f"{name} has no default. Give it: -p {name}=…", self.name)
        builder = Builder()
        with located(self.name):
            with _at_users_line(TrapctlError):
                self._function(builder, **values)
            return builder._finish(self.name, self._optimize)

    def read(self, given: Mapping[str, object]) -> dict[str, object]:
        """Parameters under their own names, with text turned into each one's type."""
        values = {}
        for key, value in given.items():
            with located(self.name):
                name = choose("parameter", key, self.parameters)
            with located(f"{self.name}, parameter {name}"):
                values[name] = self._parse(name, value) if isinstance(value, str) else value
        return values

    def dimension(self, name: str) -> units.Dimension | None:
        """What a parameter measures, if its annotation says."""
        annotation = self.parameters[name].annotation
        parts = [inner for part in get_args(annotation) for inner in (part, *get_args(part))]
        return next((part for part in parts if isinstance(part, units.Dimension)), None)

    def _parse(self, name: str, text: str) -> object:
        parameter, dimension = self.parameters[name], self.dimension(name)
        kind, text = parameter.annotation, text.strip()
        if isinstance(kind, UnionType):
            kind = get_args(kind)[0]
        if kind not in (str, bool, int, float, Code, Level):
            kind = type(parameter.default)
        if (
            parameter.default is None
            and (dimension or kind in (int, float, Code, Level))
            and text.lower() == "none"
        ):
            return None
        if dimension or kind is float:
            return units.parse_quantity(text, dimension)
        if kind is str:
            return text
        if kind is list:
            return [units.parse_quantity(part) for part in text.strip("[]").split(",")]
        if kind is bool:
            return _TRUTH[choose("truth value", text, _TRUTH)]
        if kind in (Code, Level, tuple):
            return (Code if kind is Code else Level).parse(text)
        try:
            number = units.parse_quantity(text)
        except TrapctlError:
            if kind is int:
                raise
            return text
        return int(number) if number.is_integer() else number


@overload
def sequence(function: Callable[..., object], /) -> Sequence: ...
@overload
def sequence(*, optimize: bool) -> Callable[[Callable[..., object]], Sequence]: ...
def sequence(function: Callable[..., object] | None = None, /, *, optimize: bool = False) -> Any:
    """Mark `def name(seq, …)` as a sequence. With `optimize`, it compiles at that level."""
    if function is None:
        return lambda later: Sequence(later, optimize)
    return Sequence(function, optimize)


@contextmanager
def _at_users_line(kind: type[Exception]) -> Iterator[None]:
    """Report an exception at the last line of the user's own code that it passed."""
    try:
        yield
    except kind as error:
        frames = [step for step in traceback.walk_tb(error.__traceback__) if is_users(step[0])]
        ours = isinstance(error, TrapctlError)
        if not frames or (isinstance(error, TrapctlError) and error.place):
            raise
        script = frames[0][0].f_code.co_filename
        line = [line for frame, line in frames if frame.f_code.co_filename == script][-1]
        message = str(error) if ours else f"{type(error).__name__}: {error}. {_remedy(error)}"
        raise TrapctlError(message, f"{script}:{line}") from (None if ours else error)


def _remedy(error: Exception) -> str:
    if isinstance(error, AttributeError) and isinstance(error.obj, Builder) and error.name:
        return suggest(error.name, (name for name in dir(Builder) if not name.startswith("_")))
    return "Correct this line."


def record(definition: Sequence, parameters: Mapping[str, object]) -> Program:
    """Call a sequence, and turn any exception in it into a message with its file and line."""
    with _at_users_line(Exception):
        return definition(**parameters)


def shipped_sequences() -> list[str]:
    return list(files.shipped(_FOLDER, _SUFFIX))


def load_sequence(source: str | os.PathLike[str]) -> Sequence:
    """A shipped sequence, or one from "file.py" or "file.py:name". This runs the file."""
    where, colon, wanted = str(source).rpartition(":")
    if not (colon and wanted.isidentifier() and where.lower().endswith(_SUFFIX)):
        where, wanted = str(source), ""
    path = files.find("sequence", where, _FOLDER, _SUFFIX)
    if path.suffix.lower() in (".json", ".toml"):
        raise TrapctlError(
            "is not a sequence. A schedule goes to `emulate`, and a profile to --profile.",
            str(path),
        )
    found = {key: x for key, x in vars(_execute(path)).items() if isinstance(x, Sequence)}
    with located(str(path)):
        if wanted:
            return found[choose("sequence", wanted, found)]
        if len(found) == 1 or path.stem in found:
            return found.get(path.stem) or found.popitem()[1]
        if found:
            raise TrapctlError(f"holds {', '.join(found)}. Name one: {path}:{next(iter(found))}")
        raise TrapctlError("holds no sequence. Put @tc.sequence above `def name(seq):`.")


def as_sequence(sequence: "Sequence | str | os.PathLike[str]") -> Sequence:
    if isinstance(sequence, str | os.PathLike):
        return load_sequence(sequence)
    return require(
        sequence, Sequence, "Pass it without calling it, and give its values as `parameters`."
    )


def _execute(path: Path) -> ModuleType:
    try:
        code = compile(files.read_text(path, _MAX_BYTES), str(path), "exec")
    except SyntaxError as error:
        place = f"{path}:{error.lineno}"
        raise TrapctlError(f"{error.msg}. A sequence file must be valid Python.", place) from None
    module = ModuleType(f"sequence_{path.stem}")
    module.__file__ = str(path)
    # As for a script: dataclasses look their module up, and neighbouring files can be imported.
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    try:
        with _at_users_line(Exception):
            exec(code, vars(module))
    finally:
        sys.path.remove(str(path.parent))
        del sys.modules[module.__name__]
    return module
