"""A posterior as a picture of the area."""

import math

import numpy as np

from dlm.base.arrays import Floats
from dlm.evidence.direction import STEPS
from dlm.fusion.estimate import Estimate
from dlm.geometry.measurement import bearing_deg
from dlm.geometry.state import EMISSION, X, Y, Z
from dlm.model.explanation import (
    DirectionExplanation,
    FoundPath,
    LikelihoodMap,
    LinkExplanation,
    SourceExplanation,
)

LOG_FLOOR = -30.0
_PIXELS = 128  # along the area's longer side
_PAINTED, _ANCHORS = 3, 12  # hypotheses, and links whose arrivals give an emission time


def _pixel_masses(estimate: Estimate, pixels: Floats) -> Floats:
    """ln of the posterior mass of each pixel, from the density at its centre under the likeliest hypotheses.

    An unknown emission time is the best of those that make one of the first links' arrivals direct.
    """
    posterior, model, setting = estimate.posterior, estimate.model, estimate.setting
    states = model.space.at(np.column_stack([pixels, np.full(len(pixels), estimate.state[Z])]))
    emissions_m, share = np.zeros((1, len(states))), -math.log(len(states))
    if model.space.solves(EMISSION):
        rows = np.flatnonzero(setting.timed & setting.follows_emission)[:_ANCHORS]
        arrivals_m = [setting.links[row].shift_m + setting.links[row].arrivals[-1].median for row in rows]
        emissions_m = (arrivals_m - model.ranges_m(states)[:, rows]).T
        width_m = setting.evidence.resolution_m / 4 or estimate.radius_m / 2
        share += math.log(width_m / (model.space.high - model.space.low)[EMISSION])
    logs = np.full(len(states), -np.inf)
    for rival in np.argsort(-np.bincount(posterior.owners, posterior.weights))[:_PAINTED].tolist():
        for states[:, EMISSION] in emissions_m:
            logs = np.maximum(
                logs, posterior.log_densities(rival, states) + posterior.hypotheses.log_priors[rival]
            )
    return np.asarray(logs + share - posterior.log_evidence)


def likelihood_map(estimate: Estimate) -> LikelihoodMap:
    posterior, area = estimate.posterior, estimate.setting.site.area
    width, height = area.x_max - area.x_min, area.y_max - area.y_min
    columns, rows = (math.ceil(_PIXELS * side / max(width, height)) for side in (width, height))
    ys, xs = np.linspace(area.y_min, area.y_max, rows + 1), np.linspace(area.x_min, area.x_max, columns + 1)
    pixels = np.stack(np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2), axis=-1).reshape(-1, 2)
    # A peak narrower than a pixel may fall between the pixels' centres; the posterior's boxes have it.
    small = (posterior.sides[:, :Z] <= max(width, height) / _PIXELS / 2).all(axis=1) | (
        posterior.mapped > 0.5
    )
    states = posterior.states[small]
    peaks = np.histogram2d(states[:, Y], states[:, X], [ys, xs], weights=posterior.weights[small])[0]
    logs = np.maximum(
        _pixel_masses(estimate, pixels) + math.log(1 - posterior.mapped + 1e-9),
        np.log(peaks.ravel() + 1e-300),
    )
    return LikelihoodMap(
        **area.model_dump(include={"x_min", "x_max", "y_min", "y_max"}),
        columns=columns,
        rows=rows,
        log_values=np.maximum(logs - logs.max(), LOG_FLOOR).round(1).ravel().tolist(),
    )


def directions_of(estimate: Estimate) -> dict[int, DirectionExplanation]:
    """By link."""
    found, towards = {}, estimate.model.directions(estimate.state)[0]
    for row, (azimuth, error) in estimate.peaks().items():
        values = estimate.bearings[row].direct
        logs = np.log(values / values.max())[np.arange(STEPS // 4, -3 * STEPS // 4, -2)]
        found[row] = DirectionExplanation(
            log_values=np.maximum(logs, LOG_FLOOR).round(2).tolist(),
            bearing_deg=float(bearing_deg(azimuth)),
            error_deg=math.degrees(error),
            direct_bearing_deg=float(bearing_deg(towards[row])) if estimate.posterior.heard else None,
        )
    return found


def explanation_of(estimate: Estimate) -> SourceExplanation:
    """With no delay profiles, since evidence holds none. Each link has its first arrival as its one path."""
    setting, directions = estimate.setting, directions_of(estimate)
    arrivals_s, direct_s = (
        (each / setting.site.propagation_speed_m_s).tolist()
        for each in (estimate.arrivals_m, estimate.expected_m)
    )
    links = [
        LinkExplanation(
            sensor=link.sensor,
            delays_s=[],
            power_db=[],
            cleaned_power_db=[],
            direct_delay_s=direct_s[row] if link.arrivals else None,
            los=row in estimate.direct_rows,
            paths=[]
            if math.isnan(arrivals_s[row])
            else [FoundPath(delay_s=arrivals_s[row], power_db=0, removed=False)],
            direction=directions.get(row),
        )
        for row, link in enumerate(setting.links)
    ]
    return SourceExplanation(
        source=setting.evidence.source, likelihood=likelihood_map(estimate), sensors=links
    )
