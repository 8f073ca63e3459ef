"""A finished experiment as one figure. A method keeps its colour, marker and dashes in every plot."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from dlm.evaluation.experiment import Experiment, Panel
from dlm.evaluation.report import MethodSummary
from dlm.evaluation.statistics import within

_STYLES = {
    "refined": ("#0072b2", "o", "-"),
    "dlm": ("#d55e00", "s", "--"),
    "dpd": ("#555555", "v", ":"),
    "dpd-cleaned": ("#cc79a7", "^", "-."),
    "toa-cs": ("#009e73", "D", (0, (5, 1, 1, 1, 1, 1))),
    "toa-mf": ("#e69f00", "x", (0, (2, 2))),
    "toa-ls": ("#7b3294", "P", (0, (4, 1))),
}
_SPARE_STYLES = (("black", "+", "-"), ("#a6761d", "*", "--"), ("#56b4e9", "<", "-."), ("#b2182b", ">", ":"))
_QUALITIES = (("fix", "#0072b2", ""), ("ambiguous", "#e69f00", "//"), ("none", "#bbbbbb", ".."))
_SWEPT = {
    "rms": ("rms_m", "RMS error of positions given (m)"),
    "time": ("stage2_s", "Mean time of Stage 2 (s)"),
    "median": ("median_m", "Median error (m)"),
    "wrong_fix": ("wrong_fix", "Fixes that are wrong"),
}


def _style(method: str, rows: Sequence[MethodSummary]) -> dict[str, Any]:
    others = list(dict.fromkeys(row.method for row in rows if row.method not in _STYLES))
    colour, marker, dashes = _STYLES.get(method) or _SPARE_STYLES[others.index(method) % len(_SPARE_STYLES)]
    return {
        "label": method.lstrip("_"),
        "color": colour,
        "marker": marker,
        "linestyle": dashes,
        "markersize": 4.5,
    }


def _plain_log_labels(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 3) if high < 1000 * low else (1,)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(NullFormatter())


def _percent(axes: Axes, label: str) -> None:
    axes.set(ylabel=label, ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _sweep(axes: Axes, experiment: Experiment, rows: Sequence[MethodSummary], panel: Panel) -> None:
    radius_m = experiment.radii_m[0]
    figure, label = _SWEPT.get(panel, (within(radius_m), f"Within {radius_m:g} m"))
    firsts = [row for row in rows if row.method == experiment.methods[0]]
    values = [row.point.value for row in firsts]
    numeric = not any(isinstance(value, str) for value in values)
    places = np.array(values if numeric else range(len(values)), float)
    for method in experiment.methods:
        found = [row.figures.get(figure, [math.nan] * 3) for row in rows if row.method == method]
        value, low, high = np.nan_to_num(np.array(found).T, nan=math.nan, posinf=math.nan)
        style: dict[str, Any] = _style(method, rows) | ({} if numeric else {"linestyle": "none"})
        axes.errorbar(places, value, np.abs([value - low, high - value]), capsize=2, elinewidth=0.8, **style)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len(values) > 4 and not numeric else {}
    axes.set_xticks(places, [str(value) for value in values], **slant)
    axes.set(xlabel=experiment.axis, ylabel=label, title=rows[0].point.group)
    if panel in ("share", "wrong_fix"):
        _percent(axes, label)
        return
    bounds_m = np.array([[outcome.bound_m for outcome in row.outcomes] for row in firsts], float)
    if np.isfinite(bounds_m).all():
        axes.plot(places, np.sqrt((bounds_m**2).mean(axis=1)), "k", linewidth=1, label="Cramér–Rao bound")
    if any(figure in row.figures for row in rows):
        axes.set_yscale("log")
        _plain_log_labels(axes.yaxis)


def _distribution(axes: Axes, rows: Sequence[MethodSummary], title: str, span_m: Sequence[float]) -> None:
    radii_m = np.geomspace(span_m[0], span_m[1], 241)
    for index, row in enumerate(rows):
        if errors_m := sorted(outcome.error_m for outcome in row.outcomes):
            shares = np.searchsorted(errors_m, radii_m) / len(errors_m)
            axes.plot(radii_m, shares, markevery=(5 * index, 30), **_style(row.method, rows))
    axes.set(title=title, xlabel="Error (m)", xscale="log", xlim=span_m)
    _plain_log_labels(axes.xaxis)
    _percent(axes, "Within that error")


def _error_span_m(rows: Sequence[MethodSummary]) -> tuple[float, float]:
    errors_m = [each.error_m for row in rows for each in row.outcomes if 1e-6 < each.error_m < math.inf]
    low, high = np.log10(np.quantile(errors_m or [1.0], [0.05, 0.99]))
    return 10.0 ** math.floor(low), 10.0 ** math.ceil(high + 1e-9)


def _qualities(axes: Axes, rows: Sequence[MethodSummary]) -> None:
    labels, below = [f"{row.point.value}\n{row.method}" for row in rows], np.zeros(len(rows))
    for quality, colour, hatch in _QUALITIES:
        shares = [row.figures[quality].value for row in rows]
        axes.bar(labels, shares, 0.6, below, label=quality, color=colour, hatch=hatch, edgecolor="white")
        below += shares
    axes.tick_params("x", labelsize=8, labelrotation=90 if len(rows) > 4 else 0)
    _percent(axes, "Share of results")


def _coverage(axes: Axes, rows: Sequence[MethodSummary]) -> None:
    rows = [row for row in rows if "coverage" in row.figures]
    value, low, high = np.array([row.figures["coverage"] for row in rows]).reshape(-1, 3).T
    labels = [f"{row.point.value}\n{row.method}" for row in rows]
    axes.errorbar(labels, value, [value - low, high - value], fmt="ko", capsize=3)
    axes.axhline(0.95, color="grey", linestyle="--", label="the ellipse's 95%")
    axes.set(ylabel="Fixes whose ellipse holds the truth", xlim=(-0.5, max(len(rows), 1) - 0.5))
    axes.set_ylim(low.min(initial=0.85) - 0.01, 1.005)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _panels(free: Iterator[Axes], experiment: Experiment, rows: Sequence[MethodSummary]) -> None:
    for panel in experiment.panels:
        if panel == "distribution":
            for point in experiment.points:
                own = [row for row in rows if row.point is point]
                _distribution(next(free), own, str(point.value), _error_span_m(rows))
        elif panel == "quality":
            _qualities(next(free), rows)
        elif panel == "coverage":
            _coverage(next(free), rows)
        else:
            _sweep(next(free), experiment, rows, panel)


def draw(experiment: Experiment, rows: Sequence[MethodSummary]) -> Figure:
    """The experiment's panels side by side, in a row for each group. A distribution takes one for each point."""
    count = sum(len(experiment.points) if panel == "distribution" else 1 for panel in experiment.panels)
    groups = list(dict.fromkeys(point.group for point in experiment.points))
    figure = Figure(figsize=(2.6 + 3.6 * count, 3.8 * len(groups)), layout="constrained")
    for group, line in zip(groups, figure.subplots(len(groups), count, squeeze=False), strict=True):
        _panels(iter(line), experiment, [row for row in rows if row.point.group == group])
    handles = {}
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
        handles.update({label: each for each, label in zip(*axes.get_legend_handles_labels(), strict=True)})
    if handles:
        figure.legend(handles.values(), handles, loc="outside right center", frameon=False, handlelength=3)
    figure.suptitle(experiment.title, parse_math=False)
    return figure
