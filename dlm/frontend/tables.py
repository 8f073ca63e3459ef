"""What a site's waveforms give once and for all: the spline basis, its spectra and its Gram matrix."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from threading import Lock

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dlm.base.arrays import Complexes, Floats
from dlm.model.site import Site
from dlm.waveforms import SampledWaveform

KNOTS_PER_SAMPLE = 2
_EDGE_KNOTS = 4  # the spline reaches three knots either way
_KEPT_BYTES = 256 << 20  # tables for other start times are dropped beyond this
_SMALL_BASIS = 1 << 15  # entries up to which a matrix product beats the FFT
_ORTHOGONAL = 1e-12


@dataclass(frozen=True)
class Layout:
    """The knots of a site's tables. A table serves starts within `slack_samples` of its own."""

    guard_s: float  # how far outside 0 to max_delay_s a path is still fitted
    slack_samples: int
    knots: int
    toeplitz: bool  # every waveform repeats a whole number of times in the window

    @classmethod
    def of(cls, site: Site) -> "Layout":
        guard_s = 1 / site.sample_rate_hz
        if any(source.position for source in site.sources):
            guard_s += site.parameters.max_clock_error_s or site.max_delay_s / 4
        span = math.ceil((site.max_delay_s + 2 * guard_s) * site.sample_rate_hz)
        slack = max(2, span // 16)
        waves, count = [source.waveform for source in site.sources], site.window_samples
        toeplitz = all(wave.periodic and count % wave.size(site.sample_rate_hz, count) == 0 for wave in waves)
        return cls(guard_s, slack, KNOTS_PER_SAMPLE * (span + 2 * slack) + 2 * _EDGE_KNOTS, toeplitz)


def table_bytes(site: Site) -> int:
    """The memory that one table of `site` takes, without building it."""
    layout, sources = Layout.of(site), len(site.sources)
    gram = sources**2 * layout.knots * (2 if layout.toeplitz else layout.knots)
    return 16 * (gram + 2 * sources * KNOTS_PER_SAMPLE * (site.window_samples + layout.knots))


def _window_norm(waveform: SampledWaveform, count: int) -> float:
    """The largest norm that `count` samples of the waveform can have."""
    power = np.abs(waveform.samples) ** 2
    if waveform.periodic:
        return math.sqrt(count * power.mean())
    running = np.concatenate([np.zeros(count), np.cumsum(power)])
    return math.sqrt((running[count:] - running[:-count]).max())


def _basis_phases(waveform: SampledWaveform, first_sample: float, count: int) -> Complexes:
    """The waveform, prefiltered for the quintic spline, at `count` samples and half a sample before each."""
    frequency = np.fft.fftfreq(len(waveform.spectrum))
    turn = 2 * np.pi * frequency / KNOTS_PER_SAMPLE
    spectrum = waveform.spectrum * 120 / (66 + 52 * np.cos(turn) + 2 * np.cos(2 * turn))
    position = first_sample - waveform.start_s * waveform.sample_rate_hz
    whole = math.floor(position)
    ramps = np.exp(2j * np.pi * np.outer([position - whole, position - whole - 0.5], frequency))
    return np.array([waveform.take(cycle, whole, count) for cycle in np.fft.ifft(spectrum * ramps)])


class Table:
    """The basis b_j[n] = s̃(n − `first_knot_samples` − j/2) of each source, scaled to atoms of norm ≈ 1."""

    def __init__(
        self, waveforms: list[SampledWaveform], scales: Floats, count: int, layout: Layout, first: float
    ):
        self.first_knot_samples = first
        self._count, self._lead = count, layout.knots // KNOTS_PER_SAMPLE - 1
        phases = [_basis_phases(wave, -self._lead - first, count + self._lead) for wave in waveforms]
        self.phases: Complexes = np.array(phases) / scales[:, None, None]
        self._spectra = fft.fft(self.phases, fft.next_fast_len(count + self._lead)).conj()
        sources, knots = len(waveforms), layout.knots
        self._matrix: Complexes | None = None
        if sources * knots * count <= _SMALL_BASIS:
            basis = sliding_window_view(self.phases, count, axis=2)[:, :, ::-1]
            self._matrix = basis.transpose(3, 0, 2, 1).reshape(count, -1).conj()
        pairs = np.arange(sources * sources).reshape(sources, sources)
        columns = self.correlate(self.phases[:, :, self._lead :].reshape(-1, count))
        columns = columns.reshape(sources, 2, sources, knots)  # b_qiᴴ·b_pj as [p, j, q, i], j < 2
        if layout.toeplitz:
            later = columns[:, 0].conj()
            self.gram: Complexes = np.concatenate(
                [later.transpose(1, 0, 2)[..., :0:-1].conj(), later], 2
            ).ravel()
            self.block, self.stride = pairs * (2 * knots - 1) + knots - 1, -1
        else:
            self.gram = self._dense_gram(columns).ravel()
            self.block, self.stride = pairs * knots * knots, knots
        self.norms = self._atom_norms(knots)
        self.coupling = self._coupling(knots)

    @property
    def nbytes(self) -> int:
        return sum(
            part.nbytes for part in (self.gram, self.phases, self._spectra, self._matrix) if part is not None
        )

    def correlate(self, samples: Complexes) -> Complexes:
        """b_jᴴ·r for each row r of `samples`: shape (rows, sources, knots)."""
        sources, _, size = self._spectra.shape
        if self._matrix is not None:
            return (samples @ self._matrix).reshape(len(samples), sources, -1)
        out = np.empty((len(samples), sources, self._lead + 1, KNOTS_PER_SAMPLE), complex)
        spectra = fft.fft(samples, size)[:, None, None]
        lags = np.arange(-self._lead, 1)
        rows = max(1, (1 << 16) // self._spectra.size)  # work in pieces that stay in the processor's cache
        for row in range(0, len(samples), rows):
            products = fft.ifft(spectra[row : row + rows] * self._spectra, overwrite_x=True)
            out[row : row + rows] = products[..., lags].swapaxes(2, 3)
        return out.reshape(len(samples), sources, -1)

    def _dense_gram(self, columns: Complexes) -> Complexes:
        """Delaying two atoms by a sample adds one product at the window's start and drops one at its end."""
        sources, _, _, knots = columns.shape
        head = self.phases[:, :, self._lead :: -1].swapaxes(1, 2).reshape(sources, knots)
        tail = self.phases[:, :, : -self._lead - 2 : -1].swapaxes(1, 2).reshape(sources, knots)
        gram = np.empty((sources, sources, knots, knots), complex)
        gram[..., :2] = columns.transpose(2, 0, 3, 1)
        gram[:, :, :2] = columns.transpose(0, 2, 1, 3).conj()
        for row in range(2, knots):
            gained = head[:, row, None, None].conj() * head[:, 2:]
            lost = tail[:, row - 2, None, None].conj() * tail[:, :-2]
            gram[:, :, row, 2:] = gram[:, :, row - 2, :-2] + gained - lost
        return gram

    def _atom_norms(self, knots: int) -> Floats:
        weights, reach = np.array([1, 26, 66, 26, 1]) / 120, np.arange(-2, 3)
        centres = np.clip(np.arange(knots), 2, knots - 3) * (self.stride + 1)
        corners = np.diag(self.block)[:, None] + centres
        squares = self.gram[corners[..., None, None] + reach[:, None] * self.stride + reach]
        return np.asarray(squares.real @ weights @ weights)

    def _coupling(self, knots: int) -> Floats:
        rows = np.array([0, knots // 2, knots - 1])[:, None] * self.stride + np.arange(knots)
        coupling = (np.abs(self.gram[self.block[..., None, None] + rows]) ** 2).mean(axis=(2, 3))
        coupling = np.maximum(coupling, coupling.T)
        coupling[coupling < _ORTHOGONAL] = 0
        np.fill_diagonal(coupling, 1)
        return np.asarray(coupling)


class Tables:
    """A site's tables, built on demand for each range of start times."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.waveforms = site.waveforms()
        self.layout = Layout.of(site)
        self.knot_s = 1 / (KNOTS_PER_SAMPLE * site.sample_rate_hz)
        self.scales = np.array([_window_norm(wave, site.window_samples) for wave in self.waveforms])
        # 1/B for a flat band B, and no more than the span of delays for a waveform with hardly any bandwidth.
        bandwidths = np.sqrt(12) * np.array([wave.rms_bandwidth_hz for wave in self.waveforms])
        self.resolutions_s: Floats = 1 / np.maximum(bandwidths, 1 / (self.layout.knots * self.knot_s))
        self._tables: OrderedDict[int, Table] = OrderedDict()
        self._lock = Lock()

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in list(self._tables.values()))

    def for_start(self, start_s: float) -> tuple[Table, float]:
        """The table for a capture that starts at `start_s`, and the knot of zero delay in it."""
        rate, slack = self.site.sample_rate_hz, self.layout.slack_samples
        key = round(start_s * rate / (2 * slack))
        with self._lock:
            if key not in self._tables:
                while self._tables and self.nbytes > _KEPT_BYTES:
                    self._tables.popitem(last=False)
                first = -(2 * key + 1) * slack - self.layout.guard_s * rate - _EDGE_KNOTS / KNOTS_PER_SAMPLE
                self._tables[key] = Table(
                    self.waveforms, self.scales, self.site.window_samples, self.layout, first
                )
            self._tables.move_to_end(key)
            table = self._tables[key]
        return table, KNOTS_PER_SAMPLE * (-start_s * rate - table.first_knot_samples)
