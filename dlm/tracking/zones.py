"""Zones: how surely a source is inside a polygon, and when that amounts to an entry or an exit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dlm.base.arrays import Floats
from dlm.base.schema import InputModel
from dlm.model.ellipses import covariance_of
from dlm.model.geography.origin import Origin
from dlm.model.geography.places import Place
from dlm.model.names import Name
from dlm.model.result import Location, TrackState

MAX_CORNERS = 1000

# In standard deviations; see `Presence.after`.
ENTRY_MARGIN, EXIT_MARGIN = 1.645, 2.576  # the one-sided quantiles of 95% and 99.5%
THRESHOLD = 3.0
MOST_A_WINDOW = 2.0  # so that one wild fix is not enough
SELDOM_S = 5.0  # but a source that is located as seldom as this may be through a zone by its next fix

_REACH = 6.0  # a source this many standard deviations from a zone is simply outside it

Position = Location | TrackState


class Corner(Place):
    """`x` and `y`, or `lat` and `lon`."""


class Zone(InputModel):
    name: Name | None = None
    polygon: tuple[Corner, ...] = Field(
        max_length=MAX_CORNERS + 1, description="Its corners in order, either way round"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_geojson(cls, data: Any) -> Any:
        """A Polygon, or a Feature or a FeatureCollection that holds just one."""
        name = None
        while isinstance(data, Mapping) and "type" in data:
            match data:
                case {"type": "FeatureCollection", "features": [feature]}:
                    data = feature
                case {"type": "Feature", "geometry": geometry}:
                    properties = data.get("properties")
                    name, data = properties.get("name") if isinstance(properties, Mapping) else None, geometry
                case {"type": "Polygon", "coordinates": [[*ring]]} | {
                    "type": "MultiPolygon",
                    "coordinates": [[[*ring]]],
                } if all(isinstance(corner, list) for corner in ring):
                    corners = [dict(zip(("lon", "lat"), corner, strict=False)) for corner in ring]
                    return {"name": name or None, "polygon": corners}
                case _:
                    raise ValueError("GeoJSON must hold exactly one polygon, with no holes")
        return data

    @field_validator("polygon")
    @classmethod
    def _without_repeats(cls, corners: tuple[Corner, ...]) -> tuple[Corner, ...]:
        if len({corner.lat is None for corner in corners}) > 1:
            raise ValueError("give all corners as x and y, or all as lat and lon")
        values = [(each.x, each.y) if each.lat is None else (each.lat, each.lon) for each in corners]
        following = values[1:] + values[:1]
        kept = tuple(each for each, a, b in zip(corners, values, following, strict=True) if a != b)
        if len(kept) < 3:
            raise ValueError("needs at least three different corners")
        return kept

    @property
    def is_geographic(self) -> bool:
        return self.polygon[0].lat is not None

    def placed(self, origin: Origin | None) -> Self:
        """With x and y about `origin`. On a geographic site the corners are tied to the earth, and not to it."""
        corners = []
        for corner in self.polygon:
            if origin is None:
                if self.is_geographic:
                    raise ValueError("polygon: the site has no latitude and longitude; give x and y")
                corners.append(corner)
            elif corner.lat is None or corner.lon is None:
                lat, lon = origin.to_geographic(corner.x, corner.y)
                corners.append(Corner(x=corner.x, y=corner.y, lat=lat, lon=lon))
            else:
                corners.append(Corner(lat=corner.lat, lon=corner.lon).placed(origin))
        return self.model_copy(update={"polygon": tuple(corners)})

    def check_shape(self) -> None:
        """Raise `ValueError` unless this placed zone has an inside and an outside."""
        starts = np.array([complex(corner.x, corner.y) for corner in self.polygon])
        edges = np.roll(starts, -1) - starts
        sides = [
            (edges.conj()[:, None] * (ends - starts[:, None])).imag for ends in (starts, np.roll(starts, -1))
        ]
        straddles = sides[0] * sides[1] < 0
        np.fill_diagonal(straddles, False)
        if (crossings := np.argwhere(straddles & straddles.T)).size:
            one, other = crossings[0] + 1
            raise ValueError(f"polygon: the edges from corners {one} and {other} cross each other")
        if abs((starts.conj() * edges).imag.sum()) < 1e-6:
            raise ValueError("polygon: it has no area")


def place_of(location: Location, track: TrackState | None) -> Position | None:
    """What a window says of its source's place, if it can be trusted: the track, or else a fix.

    A track's ellipse shrinks as if errors averaged out. Those of an echo do not, so the fix's serves if larger.
    """
    fix = location.ellipse if location.quality == "fix" else None
    if track is None:
        return location if fix else None
    if track.status != "updated" and (track.status, location.quality) != ("new", "fix"):
        return None
    is_larger = fix and fix.semi_major_m > track.ellipse.semi_major_m
    return track.model_copy(update={"ellipse": fix}) if is_larger else track


def depth_inside(corners: Floats, means: Floats, covariances: Floats) -> Floats:
    """The Mahalanobis distance from each of N points to a polygon's edge, negative outside.

    Shapes are (corners, 2), (N, 2) and (N, 2, 2).
    """
    white = np.linalg.solve(np.linalg.cholesky(covariances), (corners - means[:, None]).transpose(0, 2, 1))
    starts = white[:, 0] + 1j * white[:, 1]
    ends = np.roll(starts, -1, axis=1)
    edges = ends - starts
    along = np.clip(-(starts * edges.conj()).real / np.maximum(np.abs(edges) ** 2, 1e-300), 0, 1)
    distances: Floats = np.abs(starts + along * edges).min(axis=1)
    is_inside = np.abs(np.angle(ends * starts.conj()).sum(axis=1)) > np.pi  # the edges wind round the point
    return np.where(is_inside, distances, -distances)


def depths(zones: Mapping[str, Zone], places: Sequence[Position]) -> list[dict[str, float]]:
    """For each place, its `depth_inside` each zone near it. The zones are `placed`."""
    spreads = np.array([covariance_of(place.ellipse) for place in places if place.ellipse])
    covariances, reach = spreads[:, [[0, 1], [1, 2]]], _REACH * np.sqrt(spreads[:, [0, 2]])
    on_earth = (zone.polygon[0] for zone in zones.values() if zone.is_geographic)
    origin = next((Origin(lat=corner.lat, lon=corner.lon) for corner in on_earth), None)

    def coordinates(points: Sequence[Position | Corner], geographic: bool) -> Floats:
        """Each version of a site may have its own origin, so x and y serve only where there is nothing else."""
        if not (geographic and origin):
            return np.array([(point.x, point.y) for point in points], float)
        return np.array(
            [
                origin.to_local(p.lat, p.lon) if p.lat is not None and p.lon is not None else (np.inf,) * 2
                for p in points
            ]
        )

    frames = {kind: coordinates(places, kind) for kind in {zone.is_geographic for zone in zones.values()}}
    found: list[dict[str, float]] = [{} for _ in places]
    for name, zone in zones.items():
        corners, means = coordinates(zone.polygon, zone.is_geographic), frames[zone.is_geographic]
        overlaps = (means + reach > corners.min(axis=0)) & (means - reach < corners.max(axis=0))
        if (near := np.flatnonzero(overlaps.all(axis=1))).size:
            for index, depth in zip(near, depth_inside(corners, means[near], covariances[near]), strict=True):
                found[index][name] = float(depth)
    return found


class Presence(NamedTuple):
    """Which side of a zone's edge a source is held to be on, and the evidence so far that it has crossed."""

    inside: bool = False
    evidence: float = 0.0

    def after(self, depth: float, gap_s: float) -> "Presence":
        """Take in the `depth_inside` of a place, by Page's cumulative sum test.

        `gap_s` is the time since the source's last position; 0 if it has had none, or if this is no fix.
        A window adds how far it lies on the other side, less a margin. For a source on the edge that is nearly
        always negative, so the sum stays at zero. The margin for entry is the smaller, since a zone may be narrow.
        """
        gain = -depth - EXIT_MARGIN if self.inside else depth - ENTRY_MARGIN
        evidence = max(self.evidence + (gain if gap_s >= SELDOM_S else min(gain, MOST_A_WINDOW)), 0.0)
        return Presence(not self.inside) if evidence >= THRESHOLD else Presence(self.inside, evidence)


OUTSIDE = Presence()
