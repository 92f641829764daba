"""A picture of fixes: the points, the error map, and each fix with its 95 % ellipse."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import ScalarFormatter

from avaloc.arrays import Floats
from avaloc.errors import InputError
from avaloc.records import Fix

from ..estimation import radius95
from . import wording

MAX_PANELS = 6
_MAX_LABELS = 20
_LEVELS = (0, 3, 10, 30, 100, 300, 1000)
_SHADES = ["#ffe699", "#d9ecb0", "#b4dfc8", "#a9cfe5", "#c3d3ec", "#dfe5f3", "#f4f6fa"]
_COLOURS = {"located": "#00703c", "uncertain": "#c2410c", "none": "#444444"}


class Panel(NamedTuple):
    fix: Fix
    positions: Floats  # (n, 2 or more)
    names: Sequence[str]  # of the positions; empty for a walked track
    error_map: tuple[Floats, Floats, Floats] | None  # x, y and χ²[y, x] above its least


def check_path(path: Path) -> None:
    """Refuse a plot that cannot be written, before any work is done for it."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")


def save_plot(path: Path, panels: Sequence[Panel]) -> None:
    """Draws the first MAX_PANELS."""
    panels = panels[:MAX_PANELS]
    columns = len(panels) if len(panels) < 4 else math.ceil(len(panels) / 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(6.4 * columns, 6.4 * rows), layout="constrained")
    for number, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(rows, columns, number), panel)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=100)
    try:
        path.write_bytes(picture.getvalue())
    except OSError as error:
        raise InputError(f"{path}: cannot write the plot: {error.strerror}") from None


def _draw(axes: Any, panel: Panel) -> None:
    fix = panel.fix
    if panel.error_map is not None:
        filled = axes.contourf(*panel.error_map, _LEVELS, colors=_SHADES, extend="max")
        axes.figure.colorbar(
            filled, ax=axes, shrink=0.7, label="misfit at the best depth, χ² above its least"
        )
    _draw_points(axes, panel)
    if fix.x is not None:
        _draw_fix(axes, fix)
    across, up = ("local", "local") if wording.is_local(fix) else ("east", "north")
    axes.set(xlabel=f"x, {across} (m)", ylabel=f"y, {up} (m)")
    axes.set_aspect("equal", adjustable="datalim" if panel.error_map is None else "box")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(formatter := ScalarFormatter(useOffset=False))
        formatter.set_scientific(False)
    axes.locator_params(nbins=5)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4, frameon=False, columnspacing=1)
    axes.set_title(_title(fix), color=_COLOURS[fix.status], fontsize=10, loc="left", parse_math=False)


def _draw_points(axes: Any, panel: Panel) -> None:
    places = panel.positions[:, :2]
    if not len(panel.names):
        axes.plot(*places.T, "-", color="#222222", linewidth=1, label="track")
        return
    used, rejected = set(panel.fix.used), {rejection.point for rejection in panel.fix.rejected}
    out = np.array([name in rejected and name not in used for name in panel.names])
    few = len(places) <= _MAX_LABELS
    axes.plot(*places[~out].T, "o", color="#222222", markersize=6 if few else 2, label="point")
    if out.any():
        axes.plot(*places[out].T, "x", color="#b91c1c", markersize=8, markeredgewidth=2, label="not used")
    for name, place in zip(panel.names if few else (), places, strict=False):
        axes.annotate(
            _plain(name, 20), place, xytext=(5, 5), textcoords="offset points", size=8, parse_math=False
        )


def _draw_fix(axes: Any, fix: Fix) -> None:
    views = [axes]
    if fix.cov and fix.radius95:
        variances, directions = np.linalg.eigh(np.array(fix.cov)[:2, :2])
        # The covariance gives the shape; `radius95` also holds what few points and rivals add to the size.
        width, height = (
            2 * np.sqrt(variances * -2 * np.log(0.05)) * fix.radius95 / radius95(np.array(fix.cov))
        )
        angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
        if height < np.ptp(axes.get_xlim()) / 20:
            views.append(_close_up(axes, fix, 0.75 * height))
        for view in views:
            style = {"edgecolor": _COLOURS[fix.status], "linestyle": "-" if fix.status == "located" else "--"}
            ellipse = Ellipse((fix.x, fix.y), width, height, angle=angle, fill=False, linewidth=1.5, **style)
            view.add_artist(ellipse).set_label("95 %")
    for view in views:
        view.plot(
            fix.x, fix.y, "+", color=_COLOURS[fix.status], markersize=12, markeredgewidth=2, label="fix"
        )


def _close_up(axes: Any, fix: Fix, reach: float) -> Any:
    """An inset for an ellipse too small to see, in the corner furthest from it."""
    x, y = np.array([fix.x, fix.y])
    right, top = x < np.mean(axes.get_xlim()), y < np.mean(axes.get_ylim())
    inset = axes.inset_axes([0.79 if right else 0.01, 0.79 if top else 0.01, 0.2, 0.2])
    inset.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), xticks=[], yticks=[])
    inset.patch.set_alpha(0.7)
    inset.text(0.5, 0.02, f"{200 * reach:.2g} cm square", transform=inset.transAxes, ha="center", size=7)
    return inset


def _title(fix: Fix) -> str:
    title = f"Beacon {_plain(fix.beacon, 24)}: {fix.status}"
    if fix.x is not None:
        title += f"\nx {fix.x:z.2f}, y {fix.y:z.2f}, z {fix.z:z.2f} m"
    if fix.radius95 is not None:
        title += f", within {fix.radius95:.2g} m"
    said = wording.seen(fix.relative) if fix.relative and wording.is_pinpointed(fix) else fix.reason
    return "\n".join([title, *textwrap.wrap(_plain(said, 300), 60)])


def _plain(text: str, length: int) -> str:
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
    return text if len(text) <= length else text[: length - 1] + "…"
