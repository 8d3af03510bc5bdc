"""Compiling inner loops with numba.

A kernel's annotations are its signature, so it is compiled once, for contiguous 64-bit arrays. The
machine code is kept on disk, and loaded when the kernel's module is imported.
"""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba.core import event

from trapctl.physics import arrays

Function = TypeVar("Function", bound=Callable[..., Any])

Flags: TypeAlias = Annotated[arrays.Flags, numba.boolean[::1]]
Integers: TypeAlias = Annotated[arrays.Integers, numba.int64[::1]]
Reals: TypeAlias = Annotated[arrays.Reals, numba.float64[::1]]
Complexes: TypeAlias = Annotated[arrays.Complexes, numba.complex128[::1]]
IntegerTable: TypeAlias = Annotated[arrays.Integers, numba.int64[:, ::1]]
RealTable: TypeAlias = Annotated[arrays.Reals, numba.float64[:, ::1]]
ComplexTable: TypeAlias = Annotated[arrays.Complexes, numba.complex128[:, ::1]]

unsigned: Callable[[Any], int] = cast(Any, np.uint64)
"""Marks an index as not negative, which spares an inner loop the check."""

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

# glibc hands freed memory back to the system, and faults it in again for the next kernel's work
# arrays. Once it has freed one large block, it keeps twice that much at hand.
np.empty(2**23, np.uint8)


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the pause at a terminal, once."""

    given = False

    def on_start(self, _: object) -> None:
        if not self.given and sys.stderr and sys.stderr.isatty():
            print("Compiling trapctl's kernels. This takes some seconds, once.", file=sys.stderr)
        self.given = True

    def on_end(self, _: object) -> None:
        pass


_NOTICE = _Notice()


def kernel(function: Function) -> Function:
    """For a function that Python calls."""
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    signature = tuple(_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints.values())
    try:
        with event.install_listener("numba:compile", _NOTICE):
            compiled = numba.njit([signature], cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError):  # there is no room for the cache, or no folder to write to
        compiled = numba.njit([signature], **_OPTIONS)(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """For a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


@contextmanager
def interruptible() -> Iterator[None]:
    """Numba turns a Ctrl-C that arrives as a kernel returns into a SystemError. Turn it back."""
    try:
        yield
    except SystemError as error:
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None


def load() -> None:
    """Compile or load every kernel now."""
    for name in ("emulation", "solvers.splitting", "solvers.floquet", "numerics.kets"):
        import_module(f"trapctl.emulator.{name}")


@helper
def turn(turns: float) -> complex:
    """exp(−2πi·turns)."""
    angle = math.tau * (turns - math.floor(turns + 0.5))
    return complex(math.cos(angle), -math.sin(angle))


@helper
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def scaled(value: complex, factor: float) -> complex:
    """In two multiplications, where `*` would take four."""
    return complex(value.real * factor, value.imag * factor)
