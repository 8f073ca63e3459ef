"""Draw an `Explanation` from the steps of `refined`."""

import math

import numpy as np

from dlm.base.arrays import Floats
from dlm.kernels.posterior.cubature import paint
from dlm.methods.paper import descend
from dlm.methods.problem import Problem
from dlm.methods.refined import infer, report
from dlm.methods.refined.arrivals import Channels
from dlm.methods.refined.posterior import Posterior
from dlm.model.explanation import Explanation, FoundPath, LikelihoodMap, LinkExplanation, SourceExplanation
from dlm.model.result import Location

_PIXELS = 128  # along the area's longer side
_PROFILE_POINTS = 400
_FLOOR = -30.0


def _decibels(powers: Floats) -> list[float]:
    return list((10 * np.log10(np.maximum(powers, 1e-3))).round(1).tolist())


def _likelihood_map(posterior: Posterior) -> LikelihoodMap:
    area = posterior.problem.site.area
    width, height = area.x_max - area.x_min, area.y_max - area.y_min
    columns, rows = (math.ceil(_PIXELS * side / max(width, height)) for side in (width, height))
    masses = paint(posterior.field, posterior.region, columns, rows, posterior.cell_m / posterior.knot_m / 4)
    # A peak narrower than a pixel may fall between the pixels' centres; the posterior's boxes have it.
    bins = [np.linspace(area.y_min, area.y_max, rows + 1), np.linspace(area.x_min, area.x_max, columns + 1)]
    small = (posterior.sides <= max(width, height) / _PIXELS / 2).all(axis=1)
    x, y = posterior.points[small, :2].T
    peaks = np.histogram2d(y, x, bins, weights=posterior.weights[small])[0]
    logs = np.maximum(masses - posterior.log_mean, np.log(peaks + 1e-300))
    return LikelihoodMap(
        **area.model_dump(exclude={"resolution_m"}),
        columns=columns,
        rows=rows,
        log_values=np.maximum(logs - logs.max(), _FLOOR).round(1).ravel().tolist(),
    )


def _links(problem: Problem, channels: Channels, source: int, location: Location) -> list[LinkExplanation]:
    site, window, knot_s = problem.site, problem.restored, problem.restored.tables.knot_s
    points = int(np.clip(8 * site.max_delay_s / window.tables.resolutions_s[source], 16, 4 * _PROFILE_POINTS))
    delays_s = np.linspace(0, site.max_delay_s, min(points, max(_PROFILE_POINTS, points // 4)))
    received, cleaned = (
        np.abs(each.correlations(source, delays_s)) ** 2 for each in (window, problem.cleaned)
    )
    direct_s: list[float | None] = [None] * len(site.sensors)
    if location.x is not None and location.y is not None:
        direct_s = (site.direct_delays_s([location.x, location.y]) + (location.emission_time_s or 0)).tolist()
    links = []
    for row, (sensor, paths) in enumerate(zip(problem.sensor_ids, channels.paths, strict=True)):
        count, removed = paths.counts[source], problem.removed[row]
        found_s = (paths.knots[source, :count] - window.links.origin[row]) * knot_s
        gain = channels.window.noise_scales[row] / window.noise_scales[row]
        powers_db = _decibels(np.abs(gain * paths.amplitudes[source, :count]) ** 2)
        cancelled = removed is not None and source in removed.sources
        links.append(
            LinkExplanation(
                sensor=sensor,
                delays_s=[float(f"{delay_s:.5g}") for delay_s in delays_s],
                power_db=_decibels(received[row]),
                cleaned_power_db=_decibels(cleaned[row]),
                direct_delay_s=direct_s[window.sensors[row]],
                los=sensor in location.los_sensors,
                paths=[
                    FoundPath(delay_s=delay_s, power_db=power_db, removed=cancelled and order > 0)
                    for order, (delay_s, power_db) in enumerate(zip(found_s.tolist(), powers_db, strict=True))
                ],
            )
        )
    return links


def explain(problem: Problem) -> Explanation:
    channels, sources = Channels(problem), []
    for source, pick in enumerate(descend(problem)[0]):
        summary = infer(problem, channels, source, pick)
        location = report(summary, pick)
        links = _links(problem, channels, source, location)
        sources.append(
            SourceExplanation(
                source=location.source, likelihood=_likelihood_map(summary.posterior), sensors=links
            )
        )
    return Explanation(sources=sources)
