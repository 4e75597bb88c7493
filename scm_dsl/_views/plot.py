"""Drawing a picture with Matplotlib."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.extras import require
from scm_dsl._io.files import replacing, require_place
from scm_dsl._views.picture import FEW_CURVES, Curve, Picture, Subplot
from scm_dsl._views.report.svg import shorten

# Okabe and Ito's colours, which stay apart for colour-blind readers, less their pale yellow.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b5aa6", "#777777")
PLAIN = {"parse_math": False, "usetex": False}  # a name is never read as TeX
_UNDATED = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _library(name: str) -> Any:
    return require(name, extra="plot", purpose="plotting")


def require_picture_file(path: Path) -> None:
    if path.suffix.lower()[1:] not in _UNDATED:
        raise InputError(f"cannot write {path}: end a picture's name in .png, .svg or .pdf")
    require_place(path)
    _library("matplotlib")


def new_figure(*, shown: bool, **frame: Any) -> Any:
    """One that is `shown` is pyplot's, so that it appears in a notebook or on `plt.show()`.

    For any other, no window system is looked for.
    """
    if shown:
        return _library("matplotlib.pyplot").figure(**frame)
    return _library("matplotlib.figure").Figure(**frame)


def save_figure(figure: Any, path: Path) -> None:
    kind = path.suffix.lower()[1:]
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=130, metadata=_UNDATED[kind])


def save_picture(picture: Picture, path: Path) -> None:
    figure = new_figure(shown=False, **_frame(picture))
    _draw(figure, picture)
    save_figure(figure, path)


def show_picture(picture: Picture) -> Any:
    figure = new_figure(shown=True, **_frame(picture))
    _draw(figure, picture)
    return figure


def panel_grid(panels: int) -> tuple[int, int]:
    columns = 1 if panels == 1 else 2 if panels in (2, 4) else 3 if panels <= 9 else 4
    return math.ceil(panels / columns), columns


def _frame(picture: Picture) -> dict[str, Any]:
    rows, columns = panel_grid(len(picture.panels))
    size = (7.2, 3.9) if columns == 1 else (1.6 + 3.4 * columns, 1.0 + 2.4 * rows)
    return {"figsize": size, "layout": "constrained"}


def _draw(figure: Any, picture: Picture) -> None:
    rows, columns = panel_grid(len(picture.panels))
    labels = [[curve.label for curve in panel.curves] for panel in picture.panels]
    shared = all(each == labels[0] for each in labels)
    for at, panel in enumerate(picture.panels):
        axes = figure.add_subplot(rows, columns, at + 1)
        handles = _draw_panel(axes, panel, picture.times)
        if dated := picture.times.dtype.kind == "M":
            mark_dates(axes)
        if at + columns >= len(picture.panels):
            axes.set_xlabel("date" if dated else "time")
        if len(handles) > 1 and not shared:
            _legend(axes, handles, labels[at], loc="best")
        elif len(handles) > 1 and at == 0:
            _legend(figure, handles, labels[at], loc="outside right center")
    figure.suptitle(shorten(picture.title, 100), fontsize="medium", **PLAIN)
    if picture.caption:
        figure.supxlabel(picture.caption, fontsize="small", color="#555555", wrap=True, **PLAIN)


def mark_dates(axes: Any) -> None:
    dates = _library("matplotlib.dates")
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _draw_panel(axes: Any, panel: Subplot, times: Any) -> list[Any]:
    count = len(panel.curves)
    scale = _library("matplotlib").colormaps["viridis"]
    colours = COLOURS if count <= FEW_CURVES else scale(np.linspace(0.0, 0.92, count))
    for curve, colour in zip(panel.curves, colours, strict=False):
        _draw_curve(axes, curve, times, colour)
    axes.set_title(shorten(panel.title, 40), fontsize="medium", loc="left", **PLAIN)
    axes.margins(x=0)
    if axes.dataLim.y0 >= -1e-6 * abs(axes.dataLim.y1):
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25, linewidth=0.6)
    line = _library("matplotlib.lines").Line2D
    return [line([], [], color=colour, linewidth=2.5) for colour in colours[:count]]


def _draw_curve(axes: Any, curve: Curve, times: Any, colour: Any) -> None:
    for low, high in curve.bands:
        axes.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0)
    many = len(curve.lines)
    style = {"alpha": max(0.12, many**-0.35), "linewidth": 1.6 if many == 1 else 0.9}
    marker = "o" if len(times) == 1 else None
    axes.plot(times, curve.lines.T, color=colour, marker=marker, **style)
    if curve.ode is not None:
        dark = 0.55 * np.array(_library("matplotlib.colors").to_rgb(colour))
        axes.plot(times, curve.ode, color=dark, linestyle=(0, (4, 2.5)), linewidth=1.2, zorder=3)


def _legend(owner: Any, handles: list[Any], labels: list[str], loc: str) -> None:
    """A long list is a scale of shades, so a few of its entries are enough."""
    kept = np.linspace(0, len(labels) - 1, min(len(labels), FEW_CURVES)).round().astype(int)
    # Matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
    legend = owner.legend(
        [handles[at] for at in kept], ["-"] * len(kept), loc=loc, frameon=False, fontsize="small"
    )
    for text, at in zip(legend.get_texts(), kept, strict=True):
        text.set(text=shorten(labels[at], 36), **PLAIN)
