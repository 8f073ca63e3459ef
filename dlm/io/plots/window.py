"""The picture that `dlm locate --plot` draws: a row for each source, with its map and each sensor's paths."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Ellipse, Polygon

from dlm.io.export import WindowResult
from dlm.io.plots.plan import HALO, draw_plan
from dlm.model.explanation import Explanation, LinkExplanation, SourceExplanation
from dlm.model.result import Location
from dlm.model.site import Site

_PROFILES_A_COLUMN = 6
_ROW_INCHES = 6.0
_MOST_PIXELS = 16_000  # along the figure's height
_BEARING_REACH = 0.15  # of the map's size
_LOBE_DEPTH = 10.0  # how far ln likelihood falls from a lobe's tip to its root
_DIRECT, _REMOVED, _CLEANED = "#009e73", "#d55e00", "#0072b2"


def plot_window(site: Site, result: WindowResult, explanation: Explanation, path: Path) -> None:
    columns, rows = (
        math.ceil(max(len(_profiled(each)) for each in explanation.sources) / _PROFILES_A_COLUMN),
        len(explanation.sources),
    )
    figure = Figure(figsize=(7 + 5.5 * min(columns, 8), _ROW_INCHES * rows), layout="constrained")
    locations = {location.source: location for location in result.locations}
    for row, source in zip(figure.subfigures(rows, squeeze=False)[:, 0], explanation.sources, strict=True):
        location = locations[source.source]
        verdict = location.quality + (f" ({location.reason})" if location.reason else "")
        row.suptitle(f"{source.source} in window {result.window}: {verdict}", parse_math=False)
        if not _profiled(source):
            _draw_map(row, site, source, location)
            continue
        left, right = row.subfigures(1, 2, width_ratios=[7, 5.5 * min(columns, 8)])
        _draw_map(left, site, source, location)
        _draw_profiles(right, source, columns)
    figure.savefig(path, dpi=min(120, _MOST_PIXELS / (_ROW_INCHES * rows)))


def _profiled(source: SourceExplanation) -> list[LinkExplanation]:
    """A range or a bearing has no delay profile."""
    return [link for link in source.sensors if link.delays_s]


def _draw_map(figure: SubFigure, site: Site, source: SourceExplanation, location: Location) -> None:
    axes, likelihood = figure.subplots(), source.likelihood
    values = np.reshape(likelihood.log_values, (likelihood.rows, likelihood.columns))
    extent = (likelihood.x_min, likelihood.x_max, likelihood.y_min, likelihood.y_max)
    image = axes.imshow(
        values, origin="lower", extent=extent, cmap="Purples", vmax=0, vmin=min(values.min(), -1)
    )
    figure.colorbar(image, label="log likelihood, from its peak", shrink=0.8)
    draw_plan(axes, site)
    _draw_bearings(axes, site, source)
    if location.x is None or location.y is None:
        return
    for number, sensor in enumerate(each for each in site.sensors if each.id in location.los_sensors):
        label = None if number else "direct path"
        axes.plot([sensor.x, location.x], [sensor.y, location.y], color=_DIRECT, linewidth=0.9, label=label)
    if found := location.ellipse:
        width, height, angle = 2 * found.semi_major_m, 2 * found.semi_minor_m, 90 - found.orientation_deg
        label = f"{found.confidence:.0%} ellipse"
        axes.add_patch(
            Ellipse(
                (location.x, location.y),
                width,
                height,
                angle=angle,
                fill=False,
                color=_REMOVED,
                label=label,
                zorder=4,
            )
        )
    axes.plot(location.x, location.y, "k+", markersize=6, path_effects=HALO, label="location", zorder=3)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)


def _draw_bearings(axes: Axes, site: Site, source: SourceExplanation) -> None:
    """About each array, how likely its first arrival is to come from each side, and a ray along the likeliest."""
    area, places = source.likelihood, {each.id: np.array([each.x, each.y]) for each in site.sensors}
    reach_m = _BEARING_REACH * max(area.x_max - area.x_min, area.y_max - area.y_min)
    heard = [(places[link.sensor], link.direction) for link in source.sensors if link.direction]
    for number, (place, direction) in enumerate(heard):
        turns = np.linspace(0, 2 * np.pi, len(direction.log_values), endpoint=False)
        radii_m = 0.6 * reach_m * np.clip(1 + np.array(direction.log_values) / _LOBE_DEPTH, 0, 1)
        lobe = place + radii_m[:, None] * np.column_stack([np.sin(turns), np.cos(turns)])
        axes.add_patch(Polygon(lobe, color=_CLEANED, alpha=0.3, linewidth=0.5))
        turn = math.radians(direction.bearing_deg)
        ray = np.column_stack([place, place + reach_m * np.array([math.sin(turn), math.cos(turn)])])
        axes.plot(*ray, color=_CLEANED, linewidth=2, label=None if number else "bearing", zorder=1.5)


def _draw_profiles(figure: SubFigure, source: SourceExplanation, columns: int) -> None:
    links = _profiled(source)
    grid = figure.subplots(math.ceil(len(links) / columns), columns, sharex=True, squeeze=False)
    for axes, link in zip(grid.ravel(), links, strict=False):
        _draw_profile(axes, link)
    for axes in grid.ravel()[len(links) :]:
        axes.set_axis_off()
    for axes in grid.ravel()[len(links) - columns : len(links)]:
        axes.set_xlabel("delay (ns)")
        axes.tick_params(labelbottom=True)
    figure.supylabel("power over the noise (dB)", fontsize="medium")
    entries = {line.get_label(): line for axes in grid.ravel() for line in axes.get_lines()}
    figure.legend(handles=list(entries.values()), loc="outside lower center", ncols=3, frameon=False)


def _draw_profile(axes: Axes, link: LinkExplanation) -> None:
    delays_ns = 1e9 * np.array(link.delays_s)
    axes.plot(delays_ns, link.power_db, color="0.65", linewidth=1, label="received")
    axes.plot(delays_ns, link.cleaned_power_db, color=_CLEANED, linewidth=1.2, label="after Stage 1")
    for removed, style, color, label in (
        (False, "o", _CLEANED, "kept path"),
        (True, "x", _REMOVED, "removed path"),
    ):
        paths = [path for path in link.paths if path.removed == removed]
        delays, powers = [1e9 * path.delay_s for path in paths], [path.power_db for path in paths]
        axes.plot(delays, powers, style, color=color, markersize=5, label=label)
    if link.direct_delay_s is not None:
        style, color, label = ("-", _DIRECT, "direct path") if link.los else (":", "black", "no direct path")
        axes.axvline(1e9 * link.direct_delay_s, linestyle=style, color=color, linewidth=1.2, label=label)
    axes.set_xlim(delays_ns[0], delays_ns[-1])
    axes.set_ylim(-5, max(10, *link.power_db, *(path.power_db for path in link.paths)) + 5)
    title = link.sensor
    if direction := link.direction:
        digits = int(direction.error_deg < 1)
        title += f": from {round(direction.bearing_deg) % 360}° ± {direction.error_deg:.{digits}f}°"
    axes.text(0.99, 0.93, title, transform=axes.transAxes, ha="right", va="top", path_effects=HALO)
