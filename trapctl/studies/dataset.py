"""A scan's results as an xarray dataset, and as a netCDF or a CSV file."""

import json
import math
import os
import warnings
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from trapctl import files
from trapctl.errors import TrapctlError, located
from trapctl.hardware.records import check_version
from trapctl.sheets import WORKBOOKS, write_sheet
from trapctl.studies.axes import Axis
from trapctl.studies.journal import Row
from trapctl.studies.points import CLICKED, FIGURES

if TYPE_CHECKING:
    from xarray import Dataset

SCAN_VERSION = 1
_TEXTS = ("failure", "warnings")
_OTHER_FORMATS = (
    *(".png", ".pdf", ".svg", ".jpg", ".jpeg", ".html"),
    *(".tsv", ".json", ".h5", ".hdf5", ".npy", ".npz", ".mat", ".parquet", ".pkl"),
)


@cache
def trapctl_version() -> str:
    return version("trapctl")


def make_dataset(axes: list[Axis], rows: list[Row], inputs: dict[str, object]) -> "Dataset":
    import xarray

    dims, shape = [axis.name for axis in axes], [len(axis.values) for axis in axes]
    numbers = dict.fromkeys(name for row in rows for name in row if name not in _TEXTS)
    numbers = {name: None for name in numbers if not name.startswith(CLICKED)}
    variables: dict[str, Any] = {}
    for name in [*numbers, *_TEXTS]:
        column = [row[name] if name in row else _missing(name, row) for row in rows]
        notes = {"long_name": name} | (
            {} if name in _TEXTS else {"units": "s" if name == "time_s" else "1"}
        )
        array = np.array(column, object if name in _TEXTS else float).reshape(shape)
        variables[_variable_name(name, [*variables, *dims])] = (dims, array, notes)
    coordinates = {
        x.name: (x.name, x.coordinates, {"units": x.unit} if x.unit else {}) for x in axes
    }
    attributes = {
        "format": "trapctl-scan",
        "version": SCAN_VERSION,
        "trapctl_version": trapctl_version(),
        "inputs": json.dumps(inputs),
    }
    return xarray.Dataset(variables, coordinates, attributes)


def _missing(name: str, row: Row) -> str | float:
    if name in _TEXTS:
        return ""
    return 0.0 if name.startswith(("clicks_", "joint_")) and "failure" not in row else math.nan


def _variable_name(name: str, taken: list[str]) -> str:
    """A label may hold any text, and netCDF's names may not. `long_name` keeps the original."""
    name = name.replace("=+", "_plus").replace("=-", "_minus")
    name = "".join(c if c.isalnum() or (c.isprintable() and not c.isascii()) else "_" for c in name)
    while name in taken:
        name += "_"
    return name


def save_scan(dataset: "Dataset", path: str | os.PathLike[str]) -> None:
    data = _renamed(dataset, _as_stored).to_netcdf(engine="scipy")
    with files.replacing(path) as scratch:
        scratch.write_bytes(data)


def warn_of_name(path: str | os.PathLike[str]) -> None:
    """Any name but F.csv gets netCDF, even one that promises a format of another kind."""
    suffix = Path(path).suffix.lower()
    if suffix in (*WORKBOOKS, *_OTHER_FORMATS):
        warnings.warn(
            f"{os.fspath(path)}: will hold netCDF, whatever {suffix} suggests. End the name in .nc, "
            "or in .csv for a table that a spreadsheet opens.",
            stacklevel=3,
        )


def is_csv(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(".csv")


def save_table(
    axes: list[Axis], rows: list[Row], shots: int | None, path: str | os.PathLike[str]
) -> None:
    """As a laboratory would log it. An exact scan has one shot, and so probabilities as counts."""
    names = dict.fromkeys(name for row in rows for name in row)
    labels = [name.removeprefix(CLICKED) for name in names if name.startswith(CLICKED)]
    figures = [name for name in FIGURES if any(row.get(name, "") != "" for row in rows)]
    figures = [name for name in figures if name not in [axis.name for axis in axes]]
    header = [f"{x.name} ({x.unit})" if x.unit else x.name for x in axes]
    header += ["shots", *(f"clicks_{label}" for label in labels), *figures]

    def cells(point: tuple[object, ...], row: Row) -> list[object]:
        counts: list[Any] = [1, *(row.get(CLICKED + label, 0.0) for label in labels)]
        if "failure" in row:
            counts = [None] * len(counts)
        elif shots:
            counts = [round(share * float(row["kept"]) * shots) for share in counts]
        return [*point, *counts, *map(row.get, figures)]

    points = product(*(axis.coordinates for axis in axes))
    write_sheet(path, header, map(cells, points, rows))


def load_scan(path: str | os.PathLike[str]) -> "Dataset":
    """Read a scan back.

    Args:
        path: The netCDF file that `scan` saved.

    Returns:
        Its xarray dataset.

    Example:
        tc.load_scan("flop.nc").clicks_excited.plot()
    """
    import xarray

    try:
        dataset = xarray.load_dataset(path, engine="scipy", decode_timedelta=False)
    except OSError as error:
        raise TrapctlError(
            f"cannot be read ({error.strerror or error}). Check the path.", str(path)
        ) from None
    except (TypeError, ValueError, IndexError):
        raise TrapctlError("is not a scan's netCDF file. Check the path.", str(path)) from None
    with located(str(path)):
        check_version(dataset.attrs.get("version"), SCAN_VERSION)
    return _renamed(dataset, _as_written)


def _renamed(dataset: "Dataset", change: Callable[[str], str]) -> "Dataset":
    return dataset.rename({x: change(str(x)) for x in dataset.variables if change(str(x)) != x})


def _as_stored(name: str) -> str:
    """netCDF's names are UTF-8, but SciPy writes Latin-1. Hand it the bytes where it would fail."""
    return name if max(name) <= "\xff" else name.encode().decode("latin-1")


def _as_written(name: str) -> str:
    try:
        return name.encode("latin-1").decode()
    except UnicodeError:
        return name
