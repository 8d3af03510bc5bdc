"""A scan as lines or as a map."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import DataArray, Dataset

from trapctl.errors import TrapctlError, choose
from trapctl.views.figures import COLORS, Figure, log_axis, new_figure

_MOST_LINES = 4


def points(dataset: Dataset) -> list[dict[str, Any]]:
    """Each point's coordinates and variables, as plain values."""
    table = dataset.to_dataframe().reset_index()
    return [{str(name): value for name, value in row.items()} for row in table.to_dict("records")]


def main_variable(dataset: Dataset, variable: str | None = None) -> str:
    names = [str(name) for name, x in dataset.data_vars.items() if x.dtype.kind == "f"]
    if not names:
        raise TrapctlError(
            "every point failed, so there is nothing to plot. Mend what their messages name."
        )
    usual = [name for name in names if name.endswith("_fidelity") or name.startswith("clicks_")]
    return choose("variable", variable or (usual or names)[0], names)


def plot_scan(dataset: Dataset, variable: str | None = None) -> Figure:
    """One variable, by default the first fidelity or click count, over the first two axes.

    Any further axis is held at its first value.
    """
    name = main_variable(dataset, variable)
    data, error = dataset[name], dataset.get(f"{name}_error")
    free = [dim for dim in data.dims if data.sizes[dim] > 1][:2] or [data.dims[0]]
    held = {dim: 0 for dim in data.dims if dim not in free}
    free.sort(key=lambda dim: -data.sizes[dim])
    data = data.isel(held).transpose(*free)
    spread = 0 * data if error is None else error.isel(held).transpose(*free)
    with new_figure(6.5, 4.2) as figure:
        axes = figure.subplots()
        axes.set(
            title=", ".join(f"{dim} = {_tick(data[dim].item())}" for dim in held),
            xlabel=_label(data[free[0]]),
        )
        if len(free) == 2 and data.shape[1] > _MOST_LINES:
            figure.colorbar(_draw_map(axes, data), label=_label(data))
        else:
            _draw_lines(axes, data, spread)
    return figure


def _draw_lines(axes: Axes, data: DataArray, spread: DataArray) -> None:
    x = data[data.dims[0]].values
    columns = zip(
        data.values.reshape(len(x), -1).T, spread.values.reshape(len(x), -1).T, cycle(COLORS)
    )
    lines = [axes.errorbar(x, y, error, fmt="o-", ms=3, color=color) for y, error, color in columns]
    if data.ndim == 2:
        other = data[data.dims[1]]
        axes.legend(lines, [_tick(value) for value in other.values], title=_label(other))
    if x.dtype.kind == "f" and x.min() > 0 and len(x) > 2 and x.max() > 8 * np.median(x):
        axes.set_xscale("log")
        log_axis(axes.xaxis)
    axes.set_ylabel(_label(data))


def _draw_map(axes: Axes, data: DataArray) -> Any:
    """A cell for each point, so that uneven grids and named values draw alike."""
    image = axes.imshow(data.values.T, origin="lower", aspect="auto")
    for axis, dim in zip((axes.xaxis, axes.yaxis), data.dims, strict=True):
        places = range(0, data.sizes[dim], max(data.sizes[dim] // 6, 1))
        axis.set_ticks(places, [_tick(data[dim].values[k]) for k in places])
    axes.set_ylabel(_label(data[data.dims[1]]))
    return image


def _label(data: DataArray) -> str:
    unit = data.attrs.get("units", "1")
    return f"{data.attrs.get('long_name', data.name)}" + (f" ({unit})" if unit != "1" else "")


def _tick(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
