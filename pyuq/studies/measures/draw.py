"""The figures of the study of measure-valued solutions, from its experiments' records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from pyuq.plots.levels import correction_variances
from pyuq.plots.style import (
    FLOOR,
    guide,
    legend_below,
    literal,
    log_axis,
    log_errorbar,
    look_of,
    panels,
    rate_label,
    shared_legend,
    two_decades,
)
from pyuq.stats.rates import Z95

Record = Mapping[str, Any]


def _grid(shape: Sequence[int]) -> str:
    return f"{shape[0]}²" if list(shape) == [shape[0]] * 2 else " × ".join(map(str, shape))


def variances_figure(records: Mapping[str, Record]) -> Figure:
    first = next(iter(records.values()))
    names = [
        name for name in first["outputs"] if all(name in r["outputs"] for r in records.values())
    ]
    rows = 2 - len(names) % 2
    with panels(rows, len(names) // rows, (4.4, 3.6)) as (figure, grid):
        for axes, name in zip(grid.flat, names, strict=True):
            for index, (label, record) in enumerate(records.items()):
                output = record["outputs"][name]
                beta, _, high = output["beta"]
                text = f"{literal(label)}, {rate_label('beta', beta)} ± {high - beta:.2f}"
                correction_variances(axes, output["table"], label=text, **look_of(label, index))
            two_decades(axes)
            axes.set_xticks(range(len(first["shapes"])), map(_grid, first["shapes"]))
            title = "The field, in $L^2$" if name == "field" else f"Legendre functional of {name}"
            axes.set(title=title, xlabel=r"cells on level $\ell$")
            legend_below(axes, columns=1)
    return figure


def errors_figure(records: Mapping[str, Record]) -> Figure:
    first = next(iter(records.values()))
    with panels(1, 2, (4.2, 3.6), sharey=True) as (figure, (row,)):
        for axes, name in zip(row, ("samples", "work"), strict=True):
            for index, (label, record) in enumerate(records.items()):
                error = record["error"]
                bar = Z95 * record["relative_error"] * error
                log_errorbar(
                    axes, record[name], error, bar, label=literal(label), **look_of(label, index)
                )
            x = np.array(first[name], float)[[0, -1]]
            guide(axes, x, 1.3 * first["error"][0] * np.sqrt(x[0] / x), "slope −½")
            axes.axhline(first["noise"], label="reference's error", **FLOOR)
            axes.set(xscale="log", yscale="log")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.margins(x=0.2)
        counts = sorted({count for record in records.values() for count in record["samples"]})
        log_axis(row[0], counts, "samples on the finest level")
        row[0].set_ylabel("RMS error of the mean, in $L^2$")
        row[1].set_xlabel("work, in cell updates")
        shared_legend(figure, row[0])
    return figure


def _images(row: np.ndarray, pictures: Sequence[Record], name: str, label: str) -> None:
    """On one colour scale, which leaves out each picture's few most extreme cells."""
    ends = np.array([np.quantile(picture[name], [0.001, 0.999]) for picture in pictures])
    scale: dict[str, Any] = {"vmin": ends.min(), "vmax": ends.max()}
    for axes, picture in zip(row, pictures, strict=True):
        edges = [
            edge
            for x in picture["coordinates"].values()
            for edge in (1.5 * x[0] - x[1] / 2, 1.5 * x[-1] - x[-2] / 2)
        ]
        image = axes.imshow(picture[name].T, origin="lower", extent=edges, **scale)
        axes.grid(False)
    row[0].figure.colorbar(image, ax=list(row), label=label, extend="both", shrink=0.85)


def fields_figure(records: Mapping[str, Record], reference: Record) -> Figure:
    pictures = [*records.values(), reference]
    titles = [f"{literal(label)}, {record['shown']}" for label, record in records.items()]
    titles.append(f"Reference, {reference['samples']}")
    with panels(2, len(pictures) + 1, (3.2, 2.8), sharex=True, sharey=True) as (figure, axes):
        for row, name in zip(axes, ("mean", "variance"), strict=True):
            _images(row[:-1], pictures, name, name)
        for one, title, picture in zip(axes[0, :-1], titles, pictures, strict=True):
            one.set_title(f"{title} samples on {_grid(picture['mean'].shape)}")
        fine, coarse = reference["pair"]
        _images(axes[::-1, -1], [coarse, fine], "values", "one sample")
        axes[0, -1].set_title(f"One sample on {_grid(fine['values'].shape)}")
        axes[1, -1].set_title(f"The same on {_grid(coarse['values'].shape)}")
        across, up = reference["coordinates"]
        for one in axes[-1]:
            one.set_xlabel(f"${across}$")
        for one in axes[:, 0]:
            one.set_ylabel(f"${up}$")
    return figure


def distance_figure(record: Record) -> Figure:
    names = {
        "spread": r"$\varepsilon = h$",
        "work": "work, in cell updates",
        "seconds": "CPU seconds",
    }
    with panels(1, 3, (3.4, 3.3), sharey=True) as (figure, (row,)):
        for axes, (name, label) in zip(row, names.items(), strict=True):
            for method in ("mc", "mlmc"):
                x = record[name] if name == "spread" else record[method][name]
                axes.loglog(x, record[method]["distance"], label=method.upper(), **look_of(method))
            axes.set_xlabel(label)
            axes.margins(x=0.2)
        spread = np.array(record["spread"])[::-1]
        log_axis(row[0], spread, names["spread"], digits=2)
        guide(row[0], spread, 0.7 * record["mc"]["distance"][-1] * spread / spread[0], "slope 1")
        work, distance = (record["mc"][name][-3:] for name in ("work", "distance"))
        guide(row[1], work, 0.7 * distance[-1] * (work / work[-1]) ** (-1 / 3), "−1/3")
        row[0].set_ylabel(r"$\int W_1(\nu_x, \delta_{u(x)})\,dx$")
        shared_legend(figure, row[0])
    return figure


def snapshots_figure(record: Record) -> Figure:
    times, levels = record["times"], np.arange(len(record["shapes"]))
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(times)))
    labels = {
        "gaps": ("(a) One sample's levels at time $t$", r"$\|\rho_\ell - \rho_{\ell-1}\|_{L^1}$"),
        "variances": (r"(b) The mean of $\psi\rho^2$ up to time $t$", "variance between levels"),
    }
    with panels(1, 2, (4.2, 3.8)) as (figure, (row,)):
        for axes, (name, (title, label)) in zip(row, labels.items(), strict=True):
            for time, colour, values in zip(times, colours, record[name], strict=True):
                axes.plot(levels, values, "o-", color=colour, label=f"$t$ = {time:g}")
            power, text = (1, "$h$") if name == "gaps" else (2, "$h^2$")
            guide(axes, levels, record[name][0][0] / 2 / 2.0 ** (power * levels), text)
            axes.set_xticks(levels, map(_grid, record["shapes"]))
            axes.set(title=title, xlabel=r"cells on level $\ell$", ylabel=label, yscale="log")
            axes.margins(x=0.1)
        shared_legend(figure, row[0])
    return figure
