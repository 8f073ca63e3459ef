"""A site seen from above."""

from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from dlm.model.site import Site

HALO = [withStroke(linewidth=2.5, foreground="white")]


def draw_plan(axes: Axes, site: Site) -> None:
    """The sensors with their ids, on axes to scale."""
    x, y, _ = site.sensor_positions.T
    axes.scatter(
        x, y, marker="^", s=70, c="white", edgecolors="black", zorder=3, label="sensor", clip_on=False
    )
    for sensor in site.sensors:
        axes.annotate(sensor.id, (sensor.x, sensor.y), (6, 5), textcoords="offset points", path_effects=HALO)
    origin = site.origin
    axes.set_xlabel(f"metres east of {origin.lon:.6f}°" if origin else "x (m, east)")
    axes.set_ylabel(f"metres north of {origin.lat:.6f}°" if origin else "y (m, north)")
    axes.set_aspect("equal")
