"""The captures of one window, whitened and correlated with every source's waveform."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dlm.base.arrays import Complexes, Floats
from dlm.frontend.tables import Tables
from dlm.kernels.spline import WindowLinks, correlate_at

_NEGLIGIBLE = 0.02  # of the noise's power: a source that leaks less into another counts as orthogonal to it


@dataclass(frozen=True, eq=False)
class Window:
    """Row l of every array belongs to the sensor whose index in the site is `sensors[l]`."""

    tables: Tables
    sensors: Sequence[int]
    samples: Complexes  # (L, N), as received
    noise_variances: Floats  # (L,)
    starts_s: Floats  # (L,)

    def with_samples(self, samples: Complexes) -> "Window":
        return replace(self, samples=samples)

    def row(self, row: int) -> "Window":
        """One capture's own window."""
        rows = [row]
        return Window(
            self.tables,
            [self.sensors[row]],
            self.samples[rows],
            self.noise_variances[rows],
            self.starts_s[rows],
        )

    @cached_property
    def energies(self) -> Floats:
        return np.asarray((self.samples.real**2 + self.samples.imag**2).sum(axis=1))

    @cached_property
    def noise_scales(self) -> Floats:
        """What each capture is divided by: its noise level, raised by the model's error where that is more.

        The model's error lies along the atoms, so all of it counts against a few correlations.
        """
        return np.sqrt(self.noise_variances + self.tables.site.parameters.model_error * self.energies)

    @cached_property
    def whitened(self) -> Complexes:
        return np.asarray(self.samples / self.noise_scales[:, None])

    @cached_property
    def links(self) -> WindowLinks:
        found = [
            self.tables.for_start(*link) for link in zip(self.starts_s.tolist(), self.sensors, strict=True)
        ]
        distinct = list(dict.fromkeys(table for table, _ in found))
        first, which = distinct[0], np.zeros(len(found), np.int64)
        if len(distinct) == 1:
            gram, coupling, correlation = first.gram, first.coupling, first.correlate(self.whitened)
        else:
            grams = {id(table.gram): table.gram for table in distinct}
            which += [list(grams).index(id(table.gram)) for table, _ in found]
            gram = np.concatenate(list(grams.values())) if len(grams) > 1 else first.gram
            coupling = np.max([table.coupling for table in distinct], axis=0)
            rows = [table.correlate(self.whitened[[row]]) for row, (table, _) in enumerate(found)]
            correlation = np.concatenate(rows)
        peaks = (correlation.real**2 + correlation.imag**2).max(axis=2)
        return WindowLinks(
            gram=gram,
            block=first.block + which[:, None, None] * len(first.gram),
            stride=first.stride,
            coupling=coupling,
            leaks=(coupling * np.maximum(peaks[:, :, None], peaks[:, None]) > _NEGLIGIBLE) | (coupling == 1),
            peaks=peaks,
            norms=np.array([table.norms for table, _ in found]),
            correlation=correlation,
            energy=self.energies / self.noise_scales**2,
            origin=np.array([origin for _, origin in found]),
        )

    @property
    def peaks(self) -> Floats:
        return self.links.peaks

    def correlations(self, source: int, delays_s: ArrayLike) -> Complexes:
        """a(τ)ᴴ·r_l for unit-norm atoms and unit noise, τ from 0 to max_delay_s: shape (L, delays)."""
        links, limit_s = self.links, self.tables.site.max_delay_s
        knots = np.clip(np.asarray(delays_s, float), 0, limit_s) / self.tables.knot_s
        return np.array(
            [
                correlate_at(
                    links.correlation[row, source], links.norms[row, source], links.origin[row] + knots
                )
                for row in range(len(self.sensors))
            ]
        )

    def atoms(self, row: int, source: int, delays_s: ArrayLike) -> Complexes:
        """Unit-norm atoms from the waveform itself, with no spline: shape (N, delays)."""
        atoms = (
            self.tables.waveforms_at(self.sensors[row])[source]
            .delayed(delays_s, self.samples.shape[1], self.starts_s[row])
            .T
        )
        return np.asarray(atoms / np.maximum(np.linalg.norm(atoms, axis=0), 0.1 * self.tables.scales[source]))
