"""A factory hall with 100 MHz of SRS: radio units under its roof, and machines that block and scatter.

Every path has a place that causes it, so a handset's channel changes smoothly as it walks.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dlm.base.arrays import Bools, Complexes, Floats
from dlm.model.site import Area, Site
from dlm.waveforms import SrsWaveform

SRS = SrsWaveform(carrier_blocks=273, c_srs=61)
_LIGHT_M_S, _CARRIER_HZ = 299_792_458.0, 3.5e9
_SIZE_M, _UNIT_M, _HANDSET_M = np.array([100.0, 50.0]), 7.0, 1.5
_MACHINES, _SCATTERERS = 45, 160
_RADII_M, _HEIGHTS_M = (1.0, 2.2), (2.5, 5.5)  # of a machine, as an upright cylinder
_WALL, _SCATTERER_M, _SHADOW = (
    0.35,
    1.6,
    0.25,
)  # a wall's amplitude, a scatterer's size, and what a machine leaves it
_NOISE_RANGE_M = 300.0  # a direct path of this length is as strong as the noise on a subcarrier
_ADVANCE_S = 1 / (128 * SRS.subcarrier_spacing_hz)  # a step of the timing advance
_KEPT = 48  # paths of a link, the strongest


@dataclass(frozen=True)
class Hall:
    units: int = 12
    seed: int = 0  # of the machines' places

    @cached_property
    def places(self) -> Floats:
        """Of the radio units: in rows along the hall, each a little off its grid."""
        rng, rows = np.random.default_rng(self.seed), max(round(math.sqrt(self.units / 2 + 1)), 2)
        columns = math.ceil(self.units / rows)
        cells = np.array([divmod(unit, rows) for unit in range(self.units)]) / (max(columns - 1, 1), rows - 1)
        level = (0.06 + 0.88 * cells) * _SIZE_M + rng.uniform(-2, 2, (self.units, 2))
        return np.column_stack([level, np.full(self.units, _UNIT_M)]).round(2)

    @cached_property
    def _clutter(self) -> tuple[Floats, Floats]:
        """The machines' x, y, radius and height, and the scatterers' places."""
        rng = np.random.default_rng([self.seed, 1])
        sizes = np.column_stack([rng.uniform(*each, _MACHINES) for each in (_RADII_M, _HEIGHTS_M)])
        return np.c_[rng.random((_MACHINES, 2)) * _SIZE_M, sizes], rng.random((_SCATTERERS, 3)) * [
            *_SIZE_M,
            9,
        ]

    @property
    def box(self) -> Floats:
        """Where handsets go: x_min, x_max, y_min, y_max."""
        return np.outer(_SIZE_M, [0.08, 0.92]).ravel()

    def site(self, *handsets: str) -> Site:
        """It lists `handsets`, which take turns, so that it takes their `ChannelEstimates` as well as reports."""
        sensors = [
            dict(zip("xyz", place, strict=True), id=f"ru{n}")
            for n, place in enumerate(self.places.tolist(), 1)
        ]
        area = Area(x_min=0, x_max=_SIZE_M[0], y_min=0, y_max=_SIZE_M[1], resolution_m=0.25)
        site = {"timing": "tdoa", "source_height_m": _HANDSET_M, "area": area, "sensors": sensors}
        if handsets:
            turns = [{"period_slots": len(handsets), "offset_slots": slot} for slot in range(len(handsets))]
            site |= {"sample_rate_hz": 122.88e6, "window_samples": 4096, "max_delay_s": 2e-6}
            site["sources"] = [
                {"id": name, "waveform": SRS.model_copy(update=turn)}
                for name, turn in zip(handsets, turns, strict=True)
            ]
        return Site.model_validate(site)

    def _is_clear(self, start: Floats, ends: Floats) -> Bools:
        """Whether no machine stands between a point and each of `ends`. One may stand at the point itself."""
        machines, along = self._clutter[0], ends - start
        offsets = machines[:, :2] - start[:2]
        shares = (along[:, :2] @ offsets.T / (along[:, :2] ** 2).sum(axis=1)[:, None].clip(1e-9)).clip(0, 1)
        apart = np.linalg.norm(shares[..., None] * along[:, None, :2] - offsets, axis=-1)
        hit = (apart < machines[:, 2]) & (start[2] + shares * along[:, 2:] < machines[:, 3])
        return np.asarray(~(hit & (np.hypot(*offsets.T) > machines[:, 2])).any(axis=1))

    def direct(self, point: Floats) -> Bools:
        """By unit, whether it sees a handset there."""
        return self._is_clear(np.r_[point, _HANDSET_M], self.places)

    def paths(self, point: Floats) -> tuple[Floats, Floats]:
        """Lengths and amplitudes over the noise, (units, paths): direct, by each wall, and by each scatterer."""
        handset, scatterers = np.r_[point, _HANDSET_M], self._clutter[1]
        images = np.tile(handset, (5, 1))
        images[[1, 2], 0], images[[3, 4], 1] = 2 * np.outer(_SIZE_M, [0, 1]) - point[:, None]
        straight_m = np.linalg.norm(self.places[:, None] - images, axis=-1)
        shares = np.c_[self.direct(point), np.full((self.units, 4), _WALL * _SHADOW)]
        out_m = np.linalg.norm(scatterers - handset, axis=1) + 1
        back_m = np.linalg.norm(self.places[:, None] - scatterers, axis=-1) + 1
        lit = np.where(self._is_clear(handset, scatterers), 1, _SHADOW) * _SCATTERER_M
        return np.c_[straight_m, out_m + back_m - 2], _NOISE_RANGE_M * np.c_[
            shares / straight_m, lit / out_m / back_m
        ]

    def estimates(self, point: Floats, rng: np.random.Generator) -> Complexes:
        """(units, subcarriers) with noise of unit variance, after a timing advance to the loudest unit's path."""
        lengths_m, amplitudes = self.paths(point)
        kept = np.argsort(-amplitudes, axis=1)[:, :_KEPT]
        delays_s, amplitudes = (
            np.take_along_axis(each, kept, 1) for each in (lengths_m / _LIGHT_M_S, amplitudes)
        )
        advance_s = _ADVANCE_S * (
            round(delays_s[amplitudes[:, 0].argmax(), 0] / _ADVANCE_S) + rng.uniform(-0.5, 0.5)
        )
        gains = amplitudes * np.exp(-2j * np.pi * _CARRIER_HZ * delays_s)
        # Tone 24·i + j turns by the product of two short ramps, which saves most of the exponentials.
        turns = -2j * np.pi * SRS.tone_spacing_hz * (delays_s - advance_s)[..., None]
        coarse, fine = np.exp(turns * np.arange(0, SRS.tones, 24)), np.exp(turns * np.arange(24))
        values = ((gains[..., None] * coarse).swapaxes(1, 2) @ fine).reshape(self.units, -1)
        return np.asarray(values + rng.standard_normal((*values.shape, 2)) @ [1, 1j] / math.sqrt(2))
