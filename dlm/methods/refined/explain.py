"""Draw an `Explanation` from the steps of `refined`."""

import math

import numpy as np

from dlm.base.arrays import Floats
from dlm.frontend.arrays.directions import STEPS, Direction
from dlm.geometry.measurement import bearing_deg
from dlm.geometry.state import EMISSION, X, Y, Z
from dlm.kernels.posterior.cubature import log_densities
from dlm.methods.problem import Problem
from dlm.methods.refined import report, summarize
from dlm.methods.refined.summary import Summary
from dlm.model.explanation import (
    DirectionExplanation,
    Explanation,
    FoundPath,
    LikelihoodMap,
    LinkExplanation,
    SourceExplanation,
)
from dlm.model.result import Location

_PIXELS = 128  # along the area's longer side
_PROFILE_POINTS = 400
_FLOOR = -30.0
_PAINTED, _ANCHORS = 3, 12  # hypotheses, and sensors whose arrivals give an emission time


def _decibels(powers: Floats) -> list[float]:
    return list((10 * np.log10(np.maximum(powers, 1e-3))).round(1).tolist())


def _pixel_masses(summary: Summary, pixels: Floats) -> Floats:
    """ln of the posterior mass of each pixel, from the density at its centre under the likeliest hypotheses.

    An unknown emission time is the best of those that make one of the first sensors' arrivals direct.
    """
    posterior, model = summary.posterior, summary.problem.model
    states = model.space.at(np.column_stack([pixels, np.full(len(pixels), summary.state[Z])]))
    emissions_m, share = np.zeros((1, len(states))), -math.log(len(states))
    if model.space.solves(EMISSION):
        arrivals_m = (
            np.array([link.median for link in posterior.arrival_sets[-1].arrivals]) * summary.reception.knot_m
        )
        emissions_m = (arrivals_m - model.ranges_m(states)).T[:_ANCHORS]
        share += math.log(summary.reception.resolution_m / 4 / (model.space.high - model.space.low)[EMISSION])
    logs = np.full(len(states), -np.inf)
    for rival in np.argsort(-np.bincount(posterior.hypotheses, posterior.weights))[:_PAINTED].tolist():
        for states[:, EMISSION] in emissions_m:
            densities = log_densities(
                posterior.field, posterior.tables[rival], posterior.aligned[rival], posterior.in_knots(states)
            )
            logs = np.maximum(logs, densities + posterior.rivals.log_priors[rival])
    return np.asarray(logs + share - posterior.log_evidence)


def _likelihood_map(summary: Summary) -> LikelihoodMap:
    posterior, area = summary.posterior, summary.problem.site.area
    width, height = area.x_max - area.x_min, area.y_max - area.y_min
    columns, rows = (math.ceil(_PIXELS * side / max(width, height)) for side in (width, height))
    ys, xs = np.linspace(area.y_min, area.y_max, rows + 1), np.linspace(area.x_min, area.x_max, columns + 1)
    pixels = np.stack(np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2), axis=-1).reshape(-1, 2)
    # A peak narrower than a pixel may fall between the pixels' centres; the posterior's boxes have it.
    small = (posterior.sides[:, :Z] <= max(width, height) / _PIXELS / 2).all(axis=1)
    states = posterior.states[small]
    peaks = np.histogram2d(states[:, Y], states[:, X], [ys, xs], weights=posterior.weights[small])[0]
    logs = np.maximum(_pixel_masses(summary, pixels), np.log(peaks.ravel() + 1e-300))
    return LikelihoodMap(
        **area.model_dump(include={"x_min", "x_max", "y_min", "y_max"}),
        columns=columns,
        rows=rows,
        log_values=np.maximum(logs - logs.max(), _FLOOR).round(1).ravel().tolist(),
    )


def _paths(summary: Summary, row: int) -> tuple[Floats, Floats]:
    """A link's delays in knots and its powers over the noise, under the fidelity that the location rests on."""
    fits = summary.reception.evidence.fits.of_link[row]
    exact, chosen = fits[0].fitted, fits[summary.arrival_set.fidelity].fitted
    tail = exact.knots - exact.origin > chosen.link.latest - chosen.origin
    delays = np.r_[chosen.knots - chosen.origin, exact.knots[tail] - exact.origin]
    powers = np.r_[chosen.noise * np.abs(chosen.amplitudes) ** 2, np.abs(exact.amplitudes[tail]) ** 2]
    return delays, powers * (
        summary.problem.channels.window.noise_scales / summary.problem.restored.noise_scales
    )[row] ** 2


def _path_bearings(summary: Summary, row: int, delays: Floats, near: float) -> list[float | None]:
    """For each of the link's paths, the bearing of the antennas' path there, if that is clear."""
    antennas, source = summary.problem.antennas.get(row), summary.reception.source
    if antennas is None:
        return [None] * len(delays)
    paths = (antennas.nearest_path(source, delay) for delay in delays.tolist())
    directions = (path and antennas.direction(path) for path in paths)
    return [
        round(float(bearing_deg(each.peak(near)[0])), 1) if each and each.informative else None
        for each in directions
    ]


def _direction(
    direction: Direction, azimuth: float, error: float, direct: float | None
) -> DirectionExplanation:
    logs = np.log(direction.direct / direction.direct.max())[np.arange(STEPS // 4, -3 * STEPS // 4, -2)]
    return DirectionExplanation(
        log_values=np.maximum(logs, _FLOOR).round(2).tolist(),
        bearing_deg=float(bearing_deg(azimuth)),
        error_deg=math.degrees(error),
        direct_bearing_deg=None if direct is None else float(bearing_deg(direct)),
    )


def _links(summary: Summary, location: Location) -> list[LinkExplanation]:
    problem, source = summary.problem, summary.reception.source
    site, window, knot_s = problem.site, problem.restored, problem.restored.tables.knot_s
    points = int(np.clip(8 * site.max_delay_s / window.tables.resolutions_s[source], 16, 4 * _PROFILE_POINTS))
    delays_s = np.linspace(0, site.max_delay_s, min(points, max(_PROFILE_POINTS, points // 4)))
    received, cleaned = (
        np.abs(each.correlations(source, delays_s)) ** 2 for each in (window, problem.cleaned)
    )
    direct_s: list[float | None] = [None] * len(site.sensors)
    if location.x is not None and location.y is not None:
        state = problem.grid.model.space.at([location.x, location.y, location.z or 0.0])
        direct_s = (
            problem.grid.model.ranges_m(state) / site.propagation_speed_m_s + (location.emission_time_s or 0)
        ).tolist()
    links, peaks = [], summary.peaks()
    towards = problem.model.directions(summary.state)[0] if location.x is not None else None
    for row, (sensor, removed) in enumerate(zip(problem.sensor_ids, problem.removed, strict=True)):
        delays, powers = _paths(summary, row)
        found_s, powers_db = delays * knot_s, _decibels(powers)
        near = None if towards is None else float(towards[row])
        bearings = _path_bearings(summary, row, delays, near or 0.0)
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
                    FoundPath(
                        delay_s=delay_s,
                        power_db=power_db,
                        removed=cancelled and order > 0,
                        bearing_deg=bearings[order],
                    )
                    for order, (delay_s, power_db) in enumerate(zip(found_s.tolist(), powers_db, strict=True))
                ],
                direction=_direction(summary.directions[row], *peaks[row], near) if row in peaks else None,
            )
        )
    return links


def explain(problem: Problem) -> Explanation:
    return Explanation(
        sources=[
            SourceExplanation(
                source=problem.site.sources[source].id,
                likelihood=_likelihood_map(summary),
                sensors=_links(summary, report(summary)),
            )
            for source, summary in enumerate(summarize(problem))
        ]
    )
