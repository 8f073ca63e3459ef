"""What `trigger = "burst"` implies for the rest of a site."""

from collections.abc import Mapping
from typing import Any

_NAMED = ("srs", "zadoff-chu", "chirp", "gaussian")  # these repeat by default


def with_burst_defaults(data: Any) -> Any:
    """The emission time is unknown, there is no schedule, and waveforms are sent once unless they say otherwise."""
    if not isinstance(data, Mapping) or data.get("trigger") != "burst":
        return data
    implied: dict[str, Any] = {"timing": "tdoa", "window_period_s": None, "epoch_offset_s": 0.0}
    if isinstance(sources := data.get("sources"), list | tuple):
        implied["sources"] = [_sent_once(source) for source in sources]
    return {**data, **implied}


def _sent_once(source: Any) -> Any:
    wave = source.get("waveform") if isinstance(source, Mapping) else None
    if isinstance(wave, Mapping) and str(wave.get("kind")).lower().replace("_", "-") in _NAMED:
        return {**source, "waveform": {"periodic": False, **wave}}
    return source
