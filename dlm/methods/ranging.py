"""`Ranging` of release 0.1.0, on top of `Site.measurement_model`. The project itself does not use it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlm.base.arrays import Floats
from dlm.geometry.measurement import MeasurementModel
from dlm.model.site import Site


@dataclass(frozen=True, eq=False)
class Ranging:
    """A state is x and y, followed with `tdoa` timing by the emission time as a length."""

    model: MeasurementModel
    unknowns: int

    @classmethod
    def of(cls, site: Site, sensors: Sequence[int]) -> "Ranging":
        model = site.measurement_model().level().of(sensors)
        return cls(model, model.space.unknowns)

    def _whole(self, states: Floats) -> Floats:
        return self.model.space.at(states[..., :2], states[..., 2:].sum(axis=-1))

    def distances_m(self, points: Floats) -> Floats:
        return self.model.ranges_m(points[..., :2])

    def linearize(self, states: Floats) -> tuple[Floats, Floats]:
        return self.model.linearize(self._whole(states))

    def clip(self, states: Floats) -> Floats:
        return np.asarray(self.model.space.clip(self._whole(states))[..., self.model.space.free])
