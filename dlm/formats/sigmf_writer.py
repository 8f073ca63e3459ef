"""Write a SigMF pair a block at a time."""

import hashlib
import json
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

from dlm.base.arrays import Complexes
from dlm.formats.clock import format_time
from dlm.formats.sigmf import DATA, META


class SigmfWriter:
    """Writes `stem`.sigmf-data as cf32, and `stem`.sigmf-meta when the `with` block ends.

    `position` is latitude and longitude.
    """

    def __init__(
        self, stem: Path, sample_rate_hz: float, description: str, position: tuple[float, float] | None = None
    ) -> None:
        self._meta = stem.with_name(stem.name + META)
        self._data = stem.with_name(stem.name + DATA).open("wb")
        self._digest = hashlib.sha512()
        self._count = 0
        self._captures: list[dict[str, Any]] = []
        self._place = (
            {"core:geolocation": {"type": "Point", "coordinates": position[::-1]}} if position else {}
        )
        self._global: dict[str, Any] = {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:sample_rate": sample_rate_hz,
            "core:description": description,
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._data.close()
        document = {
            "global": {**self._global, "core:sha512": self._digest.hexdigest()},
            "captures": self._captures,
            "annotations": [],
        }
        self._meta.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")

    def write(self, samples: Complexes, time: Fraction | None = None) -> None:
        """Add samples, with a row for each channel if there are several.

        With a `time`, in seconds since 1970, they begin a new capture.
        """
        if samples.ndim > 1:
            self._global["core:num_channels"] = len(samples)
        if time is not None:
            start = {"core:sample_start": self._count, "core:datetime": format_time(time)}
            self._captures.append(start | self._place)
        self._count += samples.shape[-1]
        raw = samples.T.astype("<c8").tobytes()
        self._digest.update(raw)
        self._data.write(raw)
