"""The two pictures of a selection. The only module that needs matplotlib."""

import io
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmmd_spark.core.errors import SetupError
from fmmd_spark.distance import METRICS, Form
from fmmd_spark.pipeline.assigner import UNASSIGNED
from fmmd_spark.pipeline.picture import Picture
from fmmd_spark.pipeline.task import Outcome
from fmmd_spark.problem import label_order
from fmmd_spark.results.selection import title, with_unit
from fmmd_spark.results.wording import has_quotas, label_name, quota_name

try:
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection, PathCollection
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise SetupError(
        "Plots need matplotlib. Install the extra 'plot': pip install \".[plot]\" in the project's folder."
    ) from error

_COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#8C510A", "#F0E442", "#6A3D9A", "#999999", "k"]
_CLOSEST, _OUTLIERS, _SERVICE = "#D50000", "#A05252", "#8FA9BD"
_SHADES = LinearSegmentedColormap.from_list("score", ["#E4E4E4", "#303030"])
_MOST_NAMED = 40


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show it, though pyplot and its global state are never loaded."""
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def figure(outcome: Outcome, closest: str) -> Figure:
    """closest: the names of the two nearest picks."""
    named = len(_quota_rows(outcome)[0])
    drawing = _Figure(figsize=(12, max(5.2, 1.5 + 0.17 * named)), layout="constrained")
    if has_quotas(outcome.figures["labels"]):
        left, right = drawing.subplots(1, 2, width_ratios=[5, 3])
        _draw_quotas(right, outcome)
    else:
        left = drawing.subplots()
    _draw_selection(left, outcome, closest)
    for axes in drawing.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return drawing


def _is_map(outcome: Outcome) -> bool:
    return METRICS[outcome.options.metric].form is Form.PLACES


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # or matplotlib would read it as mathematics


def _draw_selection(axes: Axes, outcome: Outcome, closest: str) -> None:
    if (picture := outcome.rows.picture) is None:
        axes.set_title("No row fits")
        return
    picks, sample, (x_name, y_name) = _flatten(outcome, picture)
    _draw_sample(axes, sample, picture)
    if picture.served_by is not None:
        _draw_service(axes, sample, picks, picture.served_by)
    size = float(np.clip(4000 / outcome.figures["k"], 10 if outcome.figures["k"] <= 5_000 else 2, 70))
    style: dict[str, Any] = {"s": size, "edgecolors": "white", "linewidths": 0.6 * (size >= 10), "zorder": 3}
    picked = sorted(set(picture.labels), key=label_order)
    if 1 < len(picked) <= len(_COLOURS):
        for label, colour in zip(picked, _COLOURS, strict=False):
            rows = [label_of_row == label for label_of_row in picture.labels]
            # A legend leaves out names that start with an underscore.
            axes.scatter(*picks[rows].T, color=colour, label=" " + _plain(label_name(label)), **style)
    else:
        axes.scatter(*picks.T, color=_COLOURS[0], label="picks", **style)
        if len(picked) > 1 and outcome.figures["k"] <= 30:
            for label, place in zip(picture.labels, picks, strict=True):
                text = _plain(label_name(label))
                axes.annotate(text, place, xytext=(5, 5), textcoords="offset points", fontsize=8)
    if outcome.figures["closest"] is not None and picture.served_by is None:
        pair = picks[list(picture.closest)]
        text = _plain(f"closest pair: {with_unit(outcome, outcome.figures['closest'][2])}, {closest}")
        axes.plot(*pair.T, "o-", color=_CLOSEST, markersize=size**0.5 + 5, fillstyle="none", label=text, zorder=4)
    axes.set(xlabel=_plain(x_name), ylabel=_plain(y_name))
    axes.set_title(title(outcome), loc="left")
    if _is_map(outcome):
        axes.set_aspect(1 / max(0.3, np.cos(np.radians(np.median(sample[:, 1])))), adjustable="datalim")
        axes.xaxis.set_major_formatter(lambda degrees, _: f"{(degrees + 180) % 360 - 180:g}")
    elif outcome.options.scale == "none":
        axes.set_aspect(1, adjustable="datalim")
    legend = axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=3, frameon=False, fontsize=9)
    for dot in legend.findobj(PathCollection):
        dot.set_sizes([30])  # the picks' own may be too small to show a colour


def _draw_sample(axes: Axes, sample: NDArray[Any], picture: Picture) -> None:
    usual, aside = np.split(sample, [len(sample) - picture.outliers])
    style: dict[str, Any] = {"linewidths": 0, "label": "sample of the input"}
    if picture.scores is None:
        axes.scatter(usual[:, 0], usual[:, 1], s=5, color="#BBBBBB", **style)
    else:
        scores = picture.scores[: len(usual)]
        least, most = np.quantile(scores, [0.02, 0.98])  # a few extremes would leave all others one shade
        dots = axes.scatter(usual[:, 0], usual[:, 1], s=8, c=scores, cmap=_SHADES, vmin=least, vmax=most, **style)
        axes.figure.colorbar(dots, ax=axes, label="score", shrink=0.7)
    if len(aside):
        axes.scatter(
            aside[:, 0], aside[:, 1], s=14, marker="x", linewidths=0.7, color=_OUTLIERS, label="outliers, set aside"
        )


def _draw_service(axes: Axes, sample: NDArray[Any], picks: NDArray[Any], served_by: NDArray[Any]) -> None:
    """Draw a line from each row to its pick."""
    is_served = served_by != UNASSIGNED
    ends = np.stack([sample[is_served], picks[served_by[is_served]]], axis=1)
    width = float(np.clip(300 / max(len(ends), 1), 0.2, 1))
    axes.add_collection(
        LineCollection(list(ends), colors=_SERVICE, linewidths=width, zorder=0, label="a row to its pick")
    )


def _flatten(outcome: Outcome, picture: Picture) -> tuple[NDArray[Any], NDArray[Any], list[str]]:
    """The picks and the sample in two dimensions, and the names of the axes."""
    k = len(picture.labels)
    points = np.vstack([picture.picks, picture.sample])
    if picture.distances is not None:
        points = _laid_out(picture.distances)
        names = ["layout of the distances (classical MDS)", ""]
    elif _is_map(outcome):
        # Cut the map at the widest empty stretch, so that the date line splits nothing.
        longitudes = np.sort(points[:, 1])
        west = longitudes[np.diff(longitudes, prepend=longitudes[-1] - 360).argmax()]
        points = np.column_stack([west + (points[:, 1] - west) % 360, points[:, 0]])
        names = ["longitude", "latitude"]
    elif points.shape[1] == 1:
        points = np.column_stack([points, np.zeros(len(points))])
        names = [picture.names[0], ""]
    elif points.shape[1] == 2:
        names = [f"feature {name}" if name.isdigit() else name for name in picture.names]
    else:
        # The plane in which the picks spread most hides the least of their distances.
        basis = picture.picks[:2_000] if k > 2 else points
        middle = basis.mean(axis=0)
        points = (points - middle) @ np.linalg.svd(basis - middle, full_matrices=False)[2][:2].T
        names = [f"projection of {len(middle)} features (distances look shorter than they are)", ""]
    return points[:k], points[k:], names


def _laid_out(distances: NDArray[Any]) -> NDArray[Any]:
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    return vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))


def _quota_rows(outcome: Outcome) -> tuple[list[tuple[str, int, int, int]], int]:
    """One row per quota; or, for a column whose names would not fit, one per distinct count and quota."""
    rows, rest = [], 0
    for column in dict.fromkeys(entry.column for entry in outcome.figures["labels"]):
        entries = [entry for entry in outcome.figures["labels"] if entry.column == column]
        if len(entries) <= _MOST_NAMED:
            rows += [(quota_name(entry), entry.count, entry.lower, entry.upper) for entry in entries]
            continue
        shown = sorted(Counter((x.count, x.lower, x.upper) for x in entries).most_common(25), reverse=True)
        one = {(x.count, x.lower, x.upper): x for x in entries}
        prefix = "" if column is None else f"{label_name(column)}: "
        rows += [(f"{prefix}{count:,} labels" if count > 1 else quota_name(one[key]), *key) for key, count in shown]
        rest += len(entries) - sum(count for _, count in shown)
    return rows, rest


def _draw_quotas(axes: Axes, outcome: Outcome) -> None:
    rows, rest = _quota_rows(outcome)
    names, counts, lower, upper = (np.array(column) for column in zip(*rows, strict=True))
    places = np.arange(len(rows))
    upper = np.minimum(upper, outcome.figures["k"])
    axes.barh(places, upper - lower + 0.4, left=lower - 0.2, height=0.6, color="#CFE3F2", label="quota")
    axes.plot(counts, places, "o", color=_COLOURS[0], label="picked")
    axes.set_yticks(places, map(_plain, names), fontsize=9)
    margin = 0.6 + max(0, 6 - len(rows)) / 2
    axes.set(ylim=(len(rows) - 1 + margin, -margin), xlim=(-0.5, upper.max() + 0.5), xlabel="rows picked")
    axes.xaxis.set_major_locator(MaxNLocator(5 if upper.max() > 999 else 10, integer=True))
    axes.set_title("Each label against its quota" + (f" ({rest:,} not shown)" if rest else ""), loc="left")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=2, frameon=False, fontsize=9)
