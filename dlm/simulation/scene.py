"""A scene: a site, its sources' places and the channel between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dlm.base.arrays import Bools, Complexes, Floats
from dlm.base.schema import unknown_name
from dlm.errors import OptionError
from dlm.model.site import MIN_SENSORS, Area, Sensor, Site, Source
from dlm.simulation.antennas import Arrivals, BySensor, Layout, flawed_arrays, layouts
from dlm.simulation.channel import CHANNELS, MEAN_ARRIVAL_GAP_S, Channel, turin_paths
from dlm.simulation.layout import PAPER_AREA, sensor_layout
from dlm.simulation.motion import Walk, draw_walk
from dlm.simulation.receivers import RECEIVERS, Receiver, ReceiverKind
from dlm.simulation.signals import gaussian_waveform, synthesize
from dlm.waveforms import SamplesWaveform, UnknownWaveform

Each = float | Sequence[float]  # one number for all, or one for each


@dataclass(frozen=True, eq=False)
class Observation:
    """One window. An estimator may see the first three fields; the rest is the truth."""

    samples: BySensor  # (sensors, window_samples); a sensor with antennas has a row for each
    noise_variance: Floats  # (sensors,)
    start_s: Floats  # (sensors,)
    positions: Floats  # (sources, 2)
    los: Bools  # (sources, sensors): the direct path arrived
    emission_s: Floats  # (sources,)
    delays_s: Floats  # (sources, sensors, paths) by each sensor's clock, direct path first, NaN where none
    gains: Complexes  # like `delays_s`, 0 where none
    receivers: Sequence[Receiver] = ()
    offsets_hz: Floats | float = 0.0  # (sources, sensors): of each link's carrier
    arrivals: Arrivals | None = None  # the paths' directions, if the site has antennas


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The defaults are the paper's scene; `dataclasses.replace` varies one."""

    sensors: int | Sequence[Sequence[float]] = 5  # a count, or (x, y) or (x, y, z) of each
    sources: int = 1
    positions: Sequence[Sequence[float]] = ((20.0, 30.0),)  # of the first sources; the rest are drawn
    box: Sequence[float] | None = None  # x_min, x_max, y_min, y_max to draw from; the area's middle half
    source_height_m: float = 0.0  # the site is not told it if `area` has z_min and z_max
    power_db: Each = 0.0  # of each source's direct paths; -inf is silence
    snr_db: float = 30.0  # the paper's N·L·P / σ², for a source at 0 dB
    channel: Channel = "harsh"
    delay_spread_s: float = 0.2e-6
    arrival_gap_s: float = MEAN_ARRIVAL_GAP_S
    blocked: int = 1  # sensors with no direct path, drawn for each source and window
    timing: Literal["toa", "tdoa"] = "toa"  # when sources really emit; a site may know less, or be wrong
    emission_range_s: tuple[float, float] = (0.0, 0.5e-6)  # "tdoa" draws emission times from it
    gain_db: Each = 0.0  # of each sensor, on signal and noise alike
    clock_error_s: Each = 0.0  # each sensor's clock is ahead by this much, so its paths look as much later
    start_s: Each = 0.0  # of each sensor's first sample
    receiver: ReceiverKind | Sequence[ReceiverKind] = "ideal"  # of all sensors, or of each
    receiver_seed: int = 0  # draws the filters, which differ from sensor to sensor and stay as they are
    sample_rate_hz: float = 20e6
    window_samples: int = 100
    bandwidth_hz: float = 10e6
    max_delay_s: float = 2e-6
    area: Area = PAPER_AREA
    unknown_waveforms: bool = False  # each source sends new noise, in its own part of the band
    source_offset_hz: float = 0.0  # each source's carrier is off by up to this, anew in each window...
    tuner_offset_hz: float = 0.0  # ...and each sensor's by up to this
    antennas: Layout | Sequence[Layout] = 0  # of all sensors, or of each; a count makes a level ring
    carrier_hz: float = 3.5e9  # the site is told it only if it has antennas
    heading_deg: Each = 0.0  # of each array
    phase_error_deg: float = 0.0  # the standard deviation of each antenna's phase, by `receiver_seed`...
    heading_error_deg: float = 0.0  # ...and of each array's heading; the site is told neither

    def __post_init__(self) -> None:
        if self.channel not in CHANNELS:
            raise OptionError(unknown_name("channel", self.channel, CHANNELS))
        arrays = not isinstance(self.antennas, int) or self.antennas > 1
        fewest = 1 + (self.timing == "tdoa" or self.area.z_min is not None) if arrays else MIN_SENSORS
        for holds, cause in (
            (self.sensor_count >= fewest, f"sensors: a position needs at least {fewest}"),
            (self.sources >= 1, "sources: a scene needs at least one"),
            (0 <= self.blocked <= self.sensor_count, "blocked: must lie between 0 and the number of sensors"),
            (0 < self.bandwidth_hz <= self.sample_rate_hz, "bandwidth_hz: must lie in (0, sample_rate_hz]"),
            (self.snr_db >= -300, "snr_db: must be a number, -300 or more"),
            (0 <= self.delay_spread_s < math.inf, "delay_spread_s: must be finite and not negative"),
            (self.arrival_gap_s > 0, "arrival_gap_s: must be positive"),
            (0 < self.carrier_hz < math.inf, "carrier_hz: must be finite and positive"),
        ):
            if not holds:
                raise OptionError(cause)
        self._each("power_db", self.sources)
        for field in ("gain_db", "clock_error_s", "start_s", "heading_deg"):
            self._each(field, self.sensor_count)
        self._arrays()
        self.receivers()

    def _each(self, field: str, count: int) -> Floats:
        values = np.asarray(getattr(self, field), float)
        if values.shape not in ((), (count,)):
            raise OptionError(f"{field}: expected one number or {count}, got {values.size}")
        return np.full(count, values)

    @property
    def sensor_count(self) -> int:
        return int(self.sensors) if isinstance(self.sensors, int | np.integer) else len(self.sensors)

    @property
    def noise_variance(self) -> float:
        """σ² = N·L / SNR, at a sensor of 0 dB gain."""
        return float(self.window_samples * self.sensor_count * 10 ** (-self.snr_db / 10))

    def receivers(self) -> list[Receiver]:
        """Each sensor's hardware."""
        count, band = self.sensor_count, self.bandwidth_hz / self.sample_rate_hz
        kinds = [self.receiver] * count if isinstance(self.receiver, str) else self.receiver
        if len(kinds) != count:
            raise OptionError(f"receiver: expected one kind or {count}, got {len(kinds)}")
        for kind in kinds:
            if kind not in RECEIVERS:
                raise OptionError(unknown_name("receiver", kind, RECEIVERS))
        return [Receiver(kind, band, (self.receiver_seed, sensor)) for sensor, kind in enumerate(kinds)]

    def _arrays(self) -> list[dict[str, object]]:
        """Each sensor's keys for its antennas."""
        wavelength_m = Site.model_fields["propagation_speed_m_s"].default / self.carrier_hz
        each = layouts(self.antennas, self.sensor_count, wavelength_m)
        return [
            {"antennas": layout, "heading_deg": heading_deg} if layout else {}
            for layout, heading_deg in zip(each, self._each("heading_deg", self.sensor_count), strict=True)
        ]

    def site(self, rng: np.random.Generator) -> Site:
        """The scene's site, with sensors s1, s2, ... and a new waveform for each of ue1, ue2, ..."""
        counted = isinstance(self.sensors, int | np.integer)
        places = sensor_layout(self.sensor_count, self.area) if counted else np.asarray(self.sensors, float)
        arrays = self._arrays()
        return Site(
            sample_rate_hz=self.sample_rate_hz,
            carrier_hz=self.carrier_hz if any(arrays) else None,
            window_samples=self.window_samples,
            max_delay_s=self.max_delay_s,
            max_frequency_offset_hz=self.source_offset_hz + self.tuner_offset_hz,
            timing=self.timing,
            source_height_m=self.source_height_m if self.area.z_min is None else self.area.z_min,
            area=self.area,
            sensors=tuple(
                Sensor.model_validate({"id": f"s{number}", **dict(zip("xyz", place, strict=False)), **array})
                for number, (place, array) in enumerate(zip(places.tolist(), arrays, strict=True), 1)
            ),
            sources=tuple(
                Source(id=f"ue{index + 1}", waveform=self._waveform(index, rng))
                for index in range(self.sources)
            ),
        )

    def _waveform(self, source: int, rng: np.random.Generator) -> SamplesWaveform | UnknownWaveform:
        if not self.unknown_waveforms:
            samples = gaussian_waveform(rng, self.window_samples, self.sample_rate_hz, self.bandwidth_hz)
            return SamplesWaveform.from_array(samples, periodic=True)
        width_hz = self.bandwidth_hz / self.sources
        if width_hz == self.sample_rate_hz / 2 == self.bandwidth_hz:  # what `synthesize` sends if not told
            return UnknownWaveform()
        return UnknownWaveform(
            bandwidth_hz=width_hz, offset_hz=(source + 0.5) * width_hz - self.bandwidth_hz / 2
        )

    def _box(self) -> Sequence[float]:
        if self.box is not None:
            return self.box
        area = self.area
        dx, dy = (area.x_max - area.x_min) / 4, (area.y_max - area.y_min) / 4
        return (area.x_min + dx, area.x_max - dx, area.y_min + dy, area.y_max - dy)

    def draw_positions(self, rng: np.random.Generator) -> Floats:
        """The fixed `positions`, then uniform draws from `box`: shape (sources, 2)."""
        box, fixed = self._box(), np.asarray(self.positions, float).reshape(-1, 2)[: self.sources]
        return np.vstack([fixed, rng.uniform(box[::2], box[1::2], (self.sources - len(fixed), 2))])

    def draw_walks(self, rng: np.random.Generator, speed_m_s: float) -> list[Walk]:
        """A loop inside `box` for each source. Pass their positions at a window's time to `observe`."""
        return [draw_walk(rng, self._box(), speed_m_s) for _ in range(self.sources)]

    def observe(
        self, site: Site, rng: np.random.Generator, positions: ArrayLike | None = None
    ) -> Observation:
        """Draw one window at `site`, with the sources at `positions` (sources, 2) if given."""
        sources, sensors = self.sources, self.sensor_count
        if (len(site.sources), len(site.sensors)) != (sources, sensors):
            raise OptionError(f"site: the scene has {sources} sources and {sensors} sensors")
        places = self.draw_positions(rng) if positions is None else np.array(positions, float, ndmin=2)
        if places.shape != (sources, 2):
            raise OptionError(f"positions: expected shape ({sources}, 2), got {places.shape}")
        emission_s = np.zeros(sources)
        if self.timing == "tdoa":
            emission_s = rng.uniform(*self.emission_range_s, sources)
        model = site.measurement_model()
        height_m = model.space.height_m if self.area.z_min is None else self.source_height_m
        points = np.column_stack([places, np.full(sources, height_m)])
        ranges_m = model.ranges_m(points)
        direct_s = (
            ranges_m / site.propagation_speed_m_s + emission_s[:, None] + self._each("clock_error_s", sensors)
        )
        delays_s, gains = self._draw_paths(rng, direct_s, site.max_delay_s)

        gain_db = self._each("gain_db", sensors)
        gains *= 10 ** ((self._each("power_db", sources)[:, None] + gain_db)[..., None] / 20)
        noise_variance, start_s = self.noise_variance * 10 ** (gain_db / 10), self._each("start_s", sensors)
        los, receivers = gains[..., 0] != 0, self.receivers()
        offsets_hz = self.draw_offsets_hz(rng)
        arrivals = self._draw_arrivals(site, rng, points, gains.shape) if site.has_arrays else None
        links = receivers, offsets_hz, arrivals
        samples = synthesize(site, delays_s, gains, noise_variance, rng, start_s, *links)
        return Observation(samples, noise_variance, start_s, places, los, emission_s, delays_s, gains, *links)

    def _draw_arrivals(
        self, site: Site, rng: np.random.Generator, points: Floats, shape: tuple[int, ...]
    ) -> Arrivals:
        """Echoes come from all round, on the level."""
        azimuths, elevations = rng.uniform(-np.pi, np.pi, shape), np.zeros(shape)
        azimuths[..., 0], elevations[..., 0] = site.measurement_model().directions(points)
        stated = np.array([sensor.heading_deg for sensor in site.sensors])
        headings_deg = self._each("heading_deg", self.sensor_count) if any(self._arrays()) else stated
        errors = self.phase_error_deg, self.heading_error_deg
        return Arrivals(azimuths, elevations, flawed_arrays(site, headings_deg, *errors, self.receiver_seed))

    def draw_offsets_hz(self, rng: np.random.Generator) -> Floats:
        """Each link's carrier offset: shape (sources, sensors)."""
        if not self.source_offset_hz + self.tuner_offset_hz:
            return np.zeros((self.sources, self.sensor_count))
        sent_hz = self.source_offset_hz * rng.uniform(-1, 1, (self.sources, 1))
        return sent_hz - self.tuner_offset_hz * rng.uniform(-1, 1, self.sensor_count)

    def trial(self, rng: np.random.Generator) -> tuple[Site, Observation]:
        """One Monte Carlo trial: new waveforms, and a window."""
        site = self.site(rng)
        return site, self.observe(site, rng)

    def _draw_paths(
        self, rng: np.random.Generator, direct_s: Floats, max_delay_s: float
    ) -> tuple[Floats, Complexes]:
        links = {
            link: turin_paths(
                rng, max_delay_s - first_s, self.channel, self.delay_spread_s, self.arrival_gap_s
            )
            for link, first_s in np.ndenumerate(direct_s)
        }
        shape = (*direct_s.shape, max(len(excess_s) for excess_s, _ in links.values()))
        delays_s, gains = np.full(shape, np.nan), np.zeros(shape, complex)
        for link, (excess_s, taps) in links.items():
            delays_s[link][: len(taps)] = direct_s[link] + excess_s
            gains[link][: len(taps)] = taps
        for source in range(self.sources):
            delays_s[source, rng.permutation(self.sensor_count)[: self.blocked], 0] = np.nan
        absent = ~(delays_s <= max_delay_s)
        delays_s[absent], gains[absent] = np.nan, 0
        return delays_s, gains
