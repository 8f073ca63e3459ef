"""The site that a data set implies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from dlm.base.arrays import Floats
from dlm.errors import describe
from dlm.evaluation.datasets.archive import Archive
from dlm.model.site import Site

SOURCE = "ue1"
_MARGIN = 0.25  # of the sensors' extent, on every side


def search_area(archive: Archive, given: Sequence[float] | None, sensors: Floats, truth: Floats) -> Floats:
    """x_min, x_max, y_min, y_max: as given, else the file's, else the sensors' surroundings."""
    if given is not None:
        area = np.array(given, float)
    elif "area" in archive:
        area = archive.array("area", float, 4)
    else:
        low, high = sensors[:, :2].min(axis=0), sensors[:, :2].max(axis=0)
        margin = _MARGIN * (high - low).max()
        area = np.column_stack([low - margin, high + margin]).ravel()
    shown = "x {:g} to {:g}, y {:g} to {:g}".format(*area)
    if not (area[::2] < area[1::2]).all():
        archive.fail(f"area: expected x_min, x_max, y_min, y_max, got {shown}")
    outside = np.flatnonzero(((truth[:, :2] < area[::2]) | (truth[:, :2] > area[1::2])).any(axis=1))
    if len(outside):
        archive.fail(f"true position {outside[0]} lies outside the search area ({shown}); give a larger area")
    return area


def build_site(
    archive: Archive,
    sensors: dict[int, Floats],
    area: Floats,
    resolution_m: float,
    waveform: Any,
    antennas: Floats | None = None,
    **fields: Any,
) -> Site:
    """A site with one source, whose sensor k + 1 is the file's slot k."""
    bounds = dict(zip(("x_min", "x_max", "y_min", "y_max"), area.tolist(), strict=True))
    try:
        return Site.model_validate(
            {
                "area": {**bounds, "resolution_m": resolution_m},
                "sensors": [
                    {"id": f"s{slot + 1}", **dict(zip("xyz", place.tolist(), strict=True))}
                    | ({} if antennas is None else {"antennas": antennas[slot].tolist()})
                    for slot, place in sensors.items()
                ],
                "sources": [{"id": SOURCE, "waveform": waveform}],
                **fields,
            }
        )
    except ValidationError as error:
        archive.fail(describe(error))
