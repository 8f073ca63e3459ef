"""A posterior as a few Gaussians, small enough to store, from which a track can choose later."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.geometry.state import Z
from dlm.kernels.posterior import modes as kernels
from dlm.model.ellipses import HEIGHT_REACH, ellipse_of
from dlm.model.result import Mode

MOST_MODES = 6
_LEAST_SHARE = 0.03
_DRAWS = 256
_APART = 5.0  # standard deviations between two heights, for them to be two peaks


class Boxes(NamedTuple):
    states: Floats  # (n, 4)
    sides: Floats  # (n, 4)
    weights: Floats  # (n,)

    def thinned(self) -> "Boxes":
        """About as good, and a few hundred at most: boxes drawn evenly by mass."""
        counts = np.diff(np.floor(np.cumsum(self.weights) * _DRAWS + 0.5), prepend=0)
        drawn = np.flatnonzero(counts)
        return Boxes(self.states[drawn], self.sides[drawn], counts[drawn] / _DRAWS)

    def peak(self, radius_m: float) -> "Boxes":
        """The main mode in x and y, and no weight elsewhere."""
        total = self.weights.sum()
        mode = kernels.main_mode(self.states, self.sides, self.weights / total, radius_m, radius_m)
        return self._replace(weights=np.where(mode.weights > 0, self.weights, 0.0))

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of x, y and z."""
        shares, positions = self.weights / self.weights.sum(), self.states[:, : Z + 1]
        apart = positions - (mean := shares @ positions)
        return mean, (apart.T * shares) @ apart + np.diag(shares @ self.sides[:, : Z + 1] ** 2 / 12)

    def layers(self) -> list["Boxes"]:
        """One for each distinct height, the heavier first. Sensors near one plane see two, mirrored in it."""
        order = np.flatnonzero(self.weights)
        order = order[np.argsort(self.states[order, Z])]
        heights, shares = self.states[order, Z], self.weights[order] / self.weights.sum()
        heights = heights - shares @ heights
        below, moment = np.cumsum(shares)[:-1], np.cumsum(shares * heights)[:-1]
        cuts = np.flatnonzero((below > _LEAST_SHARE) & (below < 1 - _LEAST_SHARE))
        if not len(cuts):
            return [self]
        # Otsu's cut leaves the least variance within.
        between = moment[cuts] ** 2 / (below * (1 - below))[cuts]
        cut = cuts[between.argmax()]
        within = shares @ (heights**2 + self.sides[order, Z] ** 2 / 12) - between.max()
        if between.max() / (below[cut] * (1 - below[cut])) < _APART**2 * within:
            return [self]
        lower = self.states[:, Z] <= self.states[order[cut], Z]
        parts = [self._replace(weights=self.weights * side) for side in (lower, ~lower)]
        return parts if below[cut] >= 0.5 else parts[::-1]


def _mode(part: Boxes, unseen_m: float, with_height: bool, centre: Sequence[float] | None) -> Mode:
    mean, covariance = part.moments()
    if centre is not None:
        shift = np.append(centre - mean[:Z], 0.0)
        mean, covariance = mean + shift, covariance + np.outer(shift, shift)
    (xx, xy, _), (_, yy, _), (_, _, zz) = (covariance + unseen_m**2 * np.eye(3)).tolist()
    x, y, z = (round(value, 4) for value in mean.tolist())
    up = {"z": z, "z_error_m": round(HEIGHT_REACH * math.sqrt(zz), 4)} if with_height else {}
    return Mode(share=round(part.weights.sum(), 3), x=x, y=y, ellipse=ellipse_of(xx, xy, yy), **up)


def modes_of(
    boxes: Boxes,
    main: kernels.WeightedMode,
    radius_m: float,
    unseen_m: float,
    *,
    with_height: bool,
) -> list[Mode]:
    """The `main` mode, then the main mode of the rest, and so on. `unseen_m` is an error of them all."""
    part, rest = (
        boxes._replace(weights=main.weights),
        boxes._replace(weights=boxes.weights - main.weights).thinned(),
    )
    modes: list[Mode] = []
    while not modes or part.weights.sum() >= _LEAST_SHARE:
        layers = part.layers() if with_height else [part]
        centre = None if modes or layers[1:] else main.centre[:Z]
        modes += [_mode(layer, unseen_m, with_height, centre) for layer in layers]
        if len(modes) >= MOST_MODES or rest.weights.sum() < _LEAST_SHARE:
            break
        part = rest.peak(radius_m)
        rest = rest._replace(weights=rest.weights - part.weights)
    return modes[:1] + sorted(modes[1:MOST_MODES], key=lambda mode: -mode.share)
