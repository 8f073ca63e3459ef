"""The tables for each shape of response that a site has met lately."""

import math
from collections import OrderedDict
from threading import Lock

from dlm.frontend.responses.tones import Tones, to_taps
from dlm.frontend.tables import Tables
from dlm.model.site import Sensor, Site, Source
from dlm.waveforms import SamplesWaveform

_KEPT_SHAPES = 48
_STEPS = 3  # lengths of a table to an octave
GUARD_TAPS = 3  # of the circle, that no table covers


def table_taps(taps: int, most: int) -> int:
    """Rounded up to one of few lengths, so that windows share their tables."""
    return max(min(math.ceil(2 ** (math.ceil(_STEPS * math.log2(max(taps, 2))) / _STEPS)), most), 2)


def _tuned(sensor: Sensor, centre_hz: float) -> Sensor:
    """With its receiver's response about another centre."""
    if not (sensor.response and centre_hz):
        return sensor
    return sensor.model_copy(update={"response": sensor.response.moved(-centre_hz)})


class TableBank:
    """Threads may share it."""

    def __init__(self, site: Site) -> None:
        self.site, self._lock = site, Lock()
        self._kept: OrderedDict[tuple[bytes, float, int, float], Tables] = OrderedDict()
        self._shaped = any(sensor.response for sensor in site.sensors)

    def tables(self, tones: Tones, taps: int, centre_hz: float = 0.0) -> Tables:
        """For paths in the first `taps` taps. The middle tone is `centre_hz` above the receivers' centre."""
        key = tones.weights.tobytes(), tones.spacing_hz, taps, centre_hz * self._shaped
        with self._lock:
            if key not in self._kept:
                self._kept[key] = Tables(self._site_for(tones, taps, key[3]))
                if len(self._kept) > _KEPT_SHAPES:
                    self._kept.popitem(last=False)
            self._kept.move_to_end(key)
            return self._kept[key]

    def _site_for(self, tones: Tones, taps: int, centre_hz: float) -> Site:
        """One that samples a period of the response, as if a single source had sent it."""
        waveform = SamplesWaveform.from_array(to_taps(tones.weights), periodic=True)
        sensors = tuple(_tuned(each, centre_hz) for each in self.site.sensors)
        return self.site.model_copy(
            update={
                "sample_rate_hz": 1 / tones.tap_s,
                "window_samples": tones.size,
                "max_delay_s": taps * tones.tap_s,
                "max_frequency_offset_hz": 0.0,
                "trigger": "period",
                "sensors": sensors,
                "sources": (Source(id="response", waveform=waveform),),
            }
        )
