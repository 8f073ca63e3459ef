"""The picture that `dlm locate --plot` draws of many windows: every location, and each source's track."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dlm.io.export import WindowResult
from dlm.io.plots.plan import draw_plan
from dlm.model.site import Site

_NAMED = 10  # sources in the legend; the colours then repeat


def plot_tracks(site: Site, results: Sequence[WindowResult], path: Path) -> None:
    figure, by_source = Figure(figsize=(9, 7), layout="constrained"), defaultdict(list)
    for location in (each for result in results for each in result.locations if each.x is not None):
        by_source[location.source].append(location)
    axes, legend = figure.subplots(), []
    for number, (source, locations) in enumerate(by_source.items()):
        colour, points = f"C{number}", []
        for quality, marker in (("fix", "."), ("ambiguous", "x")):
            own = [(each.x, each.y) for each in locations if each.quality == quality]
            axes.plot(
                *zip(*own, strict=True),
                marker=marker,
                linestyle="none",
                color=colour,
                markersize=4,
                alpha=0.5,
            )
        for track in filter(None, (getattr(each, "track", None) for each in locations)):
            points += [(math.nan, math.nan)] * (track.status == "new") + [(track.x, track.y)]
        axes.plot(*zip(*points, strict=True), color=colour, linewidth=1.2)
        legend += [Line2D([], [], color=colour, label=source)] * (number < _NAMED)
    for label, marker in (("fix", "."), ("ambiguous", "x")):
        legend.append(Line2D([], [], color="grey", marker=marker, linestyle="none", label=label))
    draw_plan(axes, site)
    axes.set_title(f"{len(results)} windows of {len(by_source)} source{'s' * (len(by_source) != 1)}")
    labels = [str(each.get_label()).replace("$", r"\$") for each in legend]
    figure.legend(legend, labels, loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=120)
