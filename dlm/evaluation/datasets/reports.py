"""Measured ranges, bearings or arrays' gains of one source, with its true positions."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.constants import speed_of_light

from dlm.errors import describe
from dlm.evaluation.case import ReportCase
from dlm.evaluation.datasets.archive import Archive
from dlm.evaluation.datasets.layout import SOURCE, build_site, search_area
from dlm.model.report import Report

_FIELDS = {"ranges": "range_m", "arrivals_s": "arrival_s", "bearings_deg": "bearing_deg"}
_CELLS_A_SIDE = 200
_STRETCH_S = 10.0  # of a walk, over which errors are taken to be alike


class ReportSet:
    """A file of measured reports. docs/evaluation.md gives the layout."""

    def __init__(self, path: str | PathLike[str], area: Sequence[float] | None = None) -> None:
        self._archive = archive = Archive(path)
        self.path = archive.path
        links = ("windows", "sensors")
        self.values = {
            field: archive.array(name, float, *links, finite=False)
            for name, field in _FIELDS.items()
            if name in archive
        }
        self.gains = (
            archive.array("gains", complex, *links, "antennas", finite=False) if "gains" in archive else None
        )
        if not self.values and self.gains is None:
            archive.fail(f"it needs one of the arrays {', '.join(_FIELDS)} and gains")
        sensors, self.truth = archive.points("sensor_pos", "sensors"), archive.points("truth", "windows")
        self.clusters = archive.array("position_id", int, "windows") if "position_id" in archive else None
        if self.clusters is None and "times_s" in archive:
            self.clusters = (archive.array("times_s", float, "windows") // _STRETCH_S).astype(int)
        elif self.clusters is None:
            self.clusters = np.unique(self.truth, axis=0, return_inverse=True)[1].ravel()
        self.area = search_area(archive, area, sensors, self.truth)
        self.side_m = float((self.area[1::2] - self.area[::2]).max())
        fields: dict[str, Any] = {"timing": archive.choice("timing", "toa", "tdoa")}
        if self.gains is not None:
            fields["antennas"] = archive.array("antennas", float, "sensors", "antennas", 3)
            fields["carrier_hz"] = archive.number("carrier_hz")
        speed = archive.number("c", speed_of_light)
        self.site = build_site(
            archive,
            dict(enumerate(sensors)),
            self.area,
            self.side_m / _CELLS_A_SIDE,
            None,
            propagation_speed_m_s=speed,
            **fields,
        )
        for index in range(len(self)):
            self.case(index)

    def __len__(self) -> int:
        return len(self.truth)

    def case(self, index: int) -> ReportCase:
        reports = []
        for slot, sensor in enumerate(self.site.sensor_ids):
            found: dict[str, Any] = {
                field: each[index, slot]
                for field, each in self.values.items()
                if not np.isnan(each[index, slot])
            }
            if self.gains is not None and np.isfinite(gains := self.gains[index, slot]).all() and gains.any():
                found["frequency_response"] = gains[:, None]
            try:
                reports += [Report(sensor=sensor, source=SOURCE, **found)] if found else []
            except ValidationError as error:
                self._archive.fail(f"window {index}, sensor {slot}: {describe(error)}")
        site = self.site.model_copy(update={"source_height_m": float(self.truth[index, 2])})
        assert self.clusters is not None
        return ReportCase(site, reports, self.truth[[index], :2], int(self.clusters[index]))

    def cases(self) -> Iterator[ReportCase]:
        return (self.case(index) for index in range(len(self)))
