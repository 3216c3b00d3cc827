"""One look for every figure."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from pyuq.system.files import PathLike, write_whole
from pyuq.system.notebook import in_notebook

Panel = tuple[str, Callable[[Axes], None]]  # a title, and what draws it

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvPX"
_METHODS = ("mlmc", "mc", "mlqmc", "qmc", "cmlmc", "estimate", "relaxed mlmc")
# Couplings have Tol's muted colours, so as not to be taken for methods.
_COUPLINGS = {
    "nearest": "#332288",
    "central": "#999933",
    "element": "#44AA99",
    "fourier": "#882255",
}
_NAMED = {
    name: {"color": colour, "marker": marker}
    for names, colours in ((_METHODS, COLOURS), (_COUPLINGS, _COUPLINGS.values()))
    for name, colour, marker in zip(names, colours, _MARKERS, strict=False)
}
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.9, "linestyle": ":"}
FLOOR: dict[str, Any] = {"color": "0.5", "linewidth": 2.5, "alpha": 0.4}  # under an error
HOLLOW: dict[str, Any] = {"linestyle": "--", "markerfacecolor": "white"}

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "errorbar.capsize": 2,
    "image.cmap": "cividis",
    "text.usetex": False,  # LaTeX would run users' names as commands.
    "text.parse_math": True,
}

# A PDF is drawn at the size at which a journal prints it, so that its text needs no scaling.
ONE_COLUMN, TWO_COLUMNS = 3.5, 7.0  # inches, or 89 and 178 mm
_WIDEST_IN_ONE_COLUMN = 5.5  # inches on the screen
_PAPER_SETTINGS: Any = {
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.6,
    "legend.fontsize": 6,
    "lines.linewidth": 1,
    "lines.markersize": 3,
    "pdf.fonttype": 42,  # TrueType. Many journals refuse the default, Type 3.
}
_is_for_paper = ContextVar("is_for_paper", default=False)


def is_for_paper(path: PathLike | None) -> bool:
    return path is not None and Path(path).suffix.lower() == ".pdf"


@contextmanager
def styled_for(path: PathLike | None) -> Iterator[None]:
    """Figures that are drawn inside this get the size and the fonts that suit this file."""
    token = _is_for_paper.set(is_for_paper(path))
    try:
        yield
    finally:
        _is_for_paper.reset(token)


def _on_paper(width: float, height: float) -> tuple[float, float]:
    """The size in print. Labels and legends need room, so the height shrinks no more than text."""
    column = ONE_COLUMN if width <= _WIDEST_IN_ONE_COLUMN else TWO_COLUMNS
    text_scale = _PAPER_SETTINGS["font.size"] / _SETTINGS["font.size"]
    return column, height * max(column / width, text_scale)


def look(index: int) -> dict[str, Any]:
    """The colour and the marker of a figure's series number `index`."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def look_of(name: str, index: int = 0) -> dict[str, Any]:
    """A method or a coupling has the same in every figure. Any other series goes by its `index`."""
    return _NAMED.get(name.lower(), look(index))


def headed(figure: Figure, lines: Sequence[str]) -> Figure:
    """With room made above it for a heading, so that it can be understood by itself."""
    if _is_for_paper.get():  # `save` moves it into the file's properties.
        figure.suptitle(literal("\n".join(lines)))
        return figure
    width, height = figure.get_size_inches()
    text = "\n".join(textwrap.fill(literal(line), int(15.5 * width)) for line in lines)
    figure.suptitle(text, x=0.01, horizontalalignment="left", fontsize=8, color="0.25")
    figure.set_size_inches(width, height + 0.14 * (text.count("\n") + 1.5))
    return figure


def literal(text: str) -> str:
    """Users' text, kept from being read as a formula. An SVG file cannot hold control codes."""
    return "".join(x if x.isprintable() or x == "\n" else " " for x in text).replace("$", r"\$")


def caption(text: str, width: int = 44) -> str:
    """Users' text on at most three lines, for a title or an axis."""
    return literal(textwrap.fill(text, width, max_lines=3, placeholder="…"))


@contextmanager
def panels(
    rows: int, columns: int, size: tuple[float, float] = (3.9, 3.0), **options: Any
) -> Iterator[tuple[Figure, np.ndarray]]:
    """A figure and its axes, shape (rows, columns). `size` is a panel's inches on a screen."""
    plt.draw_if_interactive()  # This loads the backend, whose own settings the context would undo.
    inches, settings = (size[0] * columns, size[1] * rows), _SETTINGS
    if _is_for_paper.get():
        inches, settings = _on_paper(*inches), settings | _PAPER_SETTINGS
    with plt.rc_context(settings):
        figure, axes = plt.subplots(
            rows, columns, figsize=inches, layout="constrained", squeeze=False, **options
        )
        if in_notebook():  # A cell would show it twice: as its value, and as an open figure.
            figure._repr_html_ = partial(plt.close, figure)
        yield figure, axes


def rate_label(name: str, value: float) -> str:
    symbol = {"beta0": r"$\beta_0$"}.get(name, rf"$\{name}$")
    return f"{symbol} not resolved" if np.isnan(value) else f"{symbol} = {value:z.2f}"


def legend_below(axes: Axes, columns: int = 2) -> None:
    """Under the x axis's label, however tall the axes are."""
    drop = 0.05 * plt.rcParams["font.size"]  # inches
    under = axes.transAxes + ScaledTranslation(0, -drop, axes.figure.dpi_scale_trans)
    place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    axes.legend(loc="upper center", ncols=columns, columnspacing=1, **place)


def shared_legend(figure: Figure, axes: Axes) -> None:
    """That of `axes`, below the whole figure."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def level_axis(axes: Axes) -> None:
    axes.set_xlabel(r"level $\ell$")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(lambda level, _: f"{abs(level):g}" if level >= 0 else "")


def log_axis(axes: Axes, ticks: ArrayLike, label: str, digits: int = 6) -> None:
    """A logarithmic x axis, marked at `ticks` alone."""
    ticks = np.asarray(ticks, float)
    axes.set(xscale="log", xlabel=label)
    axes.set_xticks(ticks, [f"{tick:.{digits}g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())


def tolerance_axis(axes: Axes, tolerances: Sequence[float]) -> None:
    log_axis(axes, tolerances, r"requested RMSE $\varepsilon$")
    if len(tolerances) > 4 and _is_for_paper.get():
        axes.tick_params("x", labelsize=6, labelrotation=45)
    elif len(tolerances) > 4:
        axes.tick_params("x", labelsize=7 if len(tolerances) < 7 else 6)


def two_decades(axes: Axes) -> None:
    """Widen a logarithmic y axis to that, since on less a flat curve would look steep."""
    low, high = axes.get_ylim()
    widen = max(np.sqrt(100 * low / high), 1)
    axes.set_ylim(low / widen, high * widen)


def log_scale(axes: Axes) -> None:
    """Make the y axis logarithmic, if it has anything to show that way."""
    if any(np.any(np.asarray(line.get_ydata(), float) > 0) for line in axes.lines):
        axes.set_yscale("log")


def log_errorbar(axes: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike, **style: Any) -> None:
    """|y| ± error for a logarithmic axis. A bar that would reach zero stops at a tenth of |y|."""
    size = np.abs(np.asarray(y, float))
    size = np.where(size > 0, size, np.nan)
    axes.errorbar(x, size, np.array([np.fmin(error, 0.9 * size), error]), elinewidth=0.8, **style)


def interval_errorbar(axes: Axes, x: ArrayLike, intervals: ArrayLike, **style: Any) -> None:
    """Each row of `intervals` is a value, its low end and its high end."""
    value, low, high = np.asarray(intervals, float).T
    axes.errorbar(x, value, np.array([value - low, high - value]), elinewidth=0.8, **style)


def range_errorbar(axes: Axes, x: ArrayLike, repeats: ArrayLike, **style: Any) -> None:
    """The median and the range of `repeats`, shape (repeats, len(x))."""
    intervals = np.quantile(np.asarray(repeats, float), [0.5, 0, 1], axis=0)
    interval_errorbar(axes, x, intervals.T, **style)


def guide(axes: Axes, x: ArrayLike, y: ArrayLike, label: str) -> None:
    """A reference slope, named at its end."""
    x, y = np.asarray(x), np.asarray(y)
    axes.plot(x, y, **GUIDE)
    axes.annotate(
        label, (x[-1], y[-1]), (2, 0), textcoords="offset points", va="center", color="0.25"
    )


def save(figure: Figure, path: PathLike) -> None:
    """Write the figure in the format that the path's ending names, and close it.

    A PDF shows no heading, since a paper has a caption. The heading becomes the file's title.
    """
    try:
        ending, image = Path(path).suffix[1:].lower(), io.BytesIO()
        if ending not in ("png", "pdf", "svg"):
            raise ValueError(f"a figure's name must end in .png, .pdf or .svg, not {path!s}")
        if ending == "pdf":
            title = figure.get_suptitle().replace("\n", " ").replace(r"\$", "$")
            figure.suptitle("", visible=False, in_layout=False)
            with plt.rc_context(_SETTINGS | _PAPER_SETTINGS):
                properties = {"Title": title, "CreationDate": None}
                figure.savefig(image, format="pdf", dpi=300, metadata=properties)
        else:
            figure.savefig(image, format=ending, dpi=160)
        write_whole(path, image.getvalue())
    finally:
        plt.close(figure)


def as_svg(panel: Panel, size: tuple[float, float]) -> bytes:
    """One panel whose axes have this `size` in inches. The same panel gives the same bytes."""
    # Text stays text, so the viewer supplies the letters that Matplotlib's font lacks.
    svg = {"svg.fonttype": "none", "svg.hashsalt": "pyuq", "svg.image_inline": True}
    with matplotlib.style.context(["default", _SETTINGS | svg]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure, image = Figure(size), io.BytesIO()
        title, draw = panel
        draw(axes := figure.add_axes((0, 0, 1, 1)))
        axes.set_title(title)
        figure.savefig(image, format="svg", dpi=160, bbox_inches="tight", metadata={"Date": None})
    return image.getvalue()
