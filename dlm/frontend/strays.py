"""Where a source that is not heard at the site's delays and carrier is in a capture after all."""

import math

import numpy as np
from scipy import fft

from dlm.frontend.offset_scan import CLEARLY, scan_offsets, widest_search
from dlm.frontend.window import Window

_MARGIN = 12.0  # noise alone passes in about one capture of e to the this


def stray_delay_s(window: Window, row: int, source: int) -> float | None:
    """The delay of the strongest correlation, to a sample, if it stands out and lies outside 0 to max_delay_s."""
    wave, site, count = window.tables.waveforms[source], window.tables.site, window.samples.shape[1]
    size = len(wave.samples)
    # The waveform for every delay at which the window holds some of it, or for one period of delays.
    template = wave.samples[np.arange(count + size) % size] if wave.periodic else wave.samples
    length = fft.next_fast_len(count + len(template))
    lags = -np.arange(size) if wave.periodic else np.arange(1 - size, count)
    powers = (
        np.abs(fft.ifft(fft.fft(window.samples[row], length) * fft.fft(template, length).conj())[lags]) ** 2
    )
    noise = window.energies[row] / count * window.tables.scales[source] ** 2
    if not powers.max() > (math.log(len(lags)) + _MARGIN) * noise:
        return None
    delay_s = float(lags[powers.argmax()] / site.sample_rate_hz + window.starts_s[row] - wave.start_s)
    if wave.periodic:
        delay_s %= size / site.sample_rate_hz
    return None if 0 <= delay_s <= site.max_delay_s else delay_s


def stray_offset_hz(window: Window, row: int, source: int) -> float | None:
    """The carrier offset at which the source correlates clearly better than at none, if there is one."""
    site, count = window.tables.site, window.samples.shape[1]
    phases = window.tables.for_start(window.starts_s[row], window.sensors[row])[0].phases[source]
    if not (most := widest_search(site, phases.shape[1] - count + 1)):
        return None
    scan = scan_offsets(window.samples[row], phases[:1], most)
    if scan.powers.max() < max(scan.bar, CLEARLY * scan.powers[len(scan.powers) // 2]):
        return None
    return float(scan.cycles[scan.powers.argmax()]) * site.sample_rate_hz
