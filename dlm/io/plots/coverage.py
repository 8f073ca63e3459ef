"""The map that `dlm site check` draws."""

from pathlib import Path

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dlm.io.plots.plan import draw_plan
from dlm.io.survey.coverage import Coverage


def plot_coverage(coverage: Coverage, path: Path) -> None:
    figure = Figure(figsize=(7.5, 6.2), layout="constrained")
    axes = figure.subplots()
    axes.set_facecolor("0.85")
    errors_m = np.ma.masked_invalid(coverage.errors_m)
    if errors_m.count():
        low, high = np.quantile(errors_m.compressed(), [0, 0.95])
        levels = MaxNLocator(10).tick_values(low, min(high, 20 * low) * 1.001)
        norm = BoundaryNorm(levels, 256, extend="max")
        bands = axes.contourf(
            coverage.x, coverage.y, errors_m, levels, norm=norm, cmap="viridis_r", extend="max"
        )
        figure.colorbar(bands, label="RMS error (m)", shrink=0.85)
    draw_plan(axes, coverage.site)
    grey = "; no fix where grey" if np.ma.is_masked(errors_m) else ""
    axes.set_title(
        f"Best possible accuracy for {coverage.source} (Cramér–Rao bound)\n"
        f"{coverage.site.timing}, {coverage.condition}, no reflections{grey}",
        fontsize=11,
    )
    figure.savefig(path, dpi=130)
