"""One channel of a recording, or those of one sensor's antennas, whatever the format."""

import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from dlm.base.arrays import Complexes
from dlm.base.samples import LARGEST_SAMPLE
from dlm.errors import RecordingError
from dlm.formats.clock import exact
from dlm.formats.encoding import Encoding
from dlm.formats.storage import Storage

DAMAGE = (EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_FEW_LEVELS = 8  # a quiet 8-bit receiver's I and Q may agree by chance


@dataclass(frozen=True)
class Run:
    """From sample `first` to the next run, none is missing.

    Sample `first` was taken `after` sample periods later than `time`, in seconds since 1970. With no `time`,
    `after` counts from the recording's first sample. Where a receiver measured its sample clock, `stamps` pairs
    samples after `first` with seconds after it, and the run ends at the last of them.
    """

    first: int = 0
    time: Fraction | None = None
    after: int | Fraction = 0
    stamps: Sequence[tuple[int, float]] = ()
    frequency_hz: float | None = None  # the recording's, if absent


@dataclass(frozen=True)
class Fix:
    """Where the receiver was, from sample `first` on."""

    first: int
    lat: float
    lon: float
    altitude_m: float | None = None


@dataclass(frozen=True)
class Recording:
    name: str  # for messages
    storage: Storage
    encoding: Encoding
    sample_rate_hz: float | None = None
    runs: Sequence[Run] = (Run(),)
    channel: int = 0
    channels: int = 1  # that are interleaved in `storage`
    label: str = ""  # the file's name without its ending
    frequency_hz: float | None = None
    fixes: Sequence[Fix] = ()
    trusts_fixes: bool = False  # over the site's position, however little they differ
    collection: str = ""  # the file that lists it, in an order of its own
    warnings: Sequence[str] = field(default=())
    time_doubt: str = ""  # why the time that it carries is not used, or may be wrong
    datatype_doubt: str = ""  # why its bytes do not look like `encoding`
    rate_doubt: str = ""  # why it cannot be used unless its true rate is given
    whole: "Recording | None" = None  # of which this is one channel, for its name, label and position
    antennas: Sequence[int] = ()  # channels that are read together in place of `channel`, as a row each

    @property
    def position(self) -> tuple[float, float] | None:
        """Latitude and longitude, at its start."""
        return (self.fixes[0].lat, self.fixes[0].lon) if self.fixes else None

    @property
    def start(self) -> Fraction | None:
        """The time of its first sample, in seconds since 1970."""
        run = self.runs[0]
        return None if run.time is None else run.time + run.after / exact(self.sample_rate_hz or 1)

    @property
    def frame_bytes(self) -> int:
        return self.encoding.size * self.channels

    @property
    def count(self) -> int | None:
        """Samples in all; None for a pipe that has not ended."""
        return None if self.storage.size is None else self.storage.size // self.frame_bytes

    def error(self, cause: str) -> RecordingError:
        return RecordingError(f"{self.name}: {cause}")

    def started_at(self, time: Fraction) -> "Recording":
        """This recording with its first sample at `time`, whatever it says itself. Its gaps stay as they are."""
        head, shift = self.runs[0], time
        if head.time is not None:
            lead = (head.after - head.first) / exact(self.sample_rate_hz) if self.sample_rate_hz else 0
            shift -= head.time + lead
        runs = [replace(run, time=(run.time or 0) + shift) for run in self.runs]
        return replace(self, runs=runs, time_doubt="")

    def check_whole(self) -> None:
        """Raise `RecordingError` if it ends within a sample."""
        if spare := (self.storage.size or 0) % self.frame_bytes:
            raise self.error(
                f"truncated, or in another format: it ends {spare} bytes into a sample of {self.frame_bytes}"
            )

    def check_rate(self, sample_rate_hz: float) -> None:
        if self.sample_rate_hz and not math.isclose(self.sample_rate_hz, sample_rate_hz, rel_tol=1e-12):
            raise self.error(
                f"its sample rate is {self.sample_rate_hz:.15g} Hz, and the site's sample_rate_hz is "
                f"{sample_rate_hz:.15g}; resample it or correct the site"
            )

    def check_complex(self, samples: Complexes) -> None:
        """Raise `RecordingError` if these of its samples are one real signal, stored as I and Q."""
        if samples.any() and not samples.imag.any():
            raise self.error(
                "it is real-valued (Q is zero), and is stored as I and Q; save it as one channel"
            )
        if np.array_equal(samples.real, samples.imag) and len(np.unique(samples)) > _FEW_LEVELS:
            raise self.error(
                "it is real-valued (Q equals I), and is stored as I and Q; save it as one channel"
            )

    def read(self, first: int, count: int) -> Complexes:
        """`count` samples from `first`, or fewer at the end."""
        try:
            raw = self.storage.read(first * self.frame_bytes, count * self.frame_bytes)
        except DAMAGE as error:
            raise self.error(f"truncated or damaged: {error}") from None
        frames = self.encoding.decode(raw[: len(raw) - len(raw) % self.frame_bytes]).reshape(
            -1, self.channels
        )
        samples = np.ascontiguousarray(frames.T[list(self.antennas) or self.channel])
        sound = np.abs(samples.view(float)) <= LARGEST_SAMPLE
        if not sound.all():
            raise self.error(
                f"sample {first + int(sound.argmin()) // 2 % len(frames)} is NaN, infinite or huge; "
                "the file is damaged, or its samples are not floats"
            )
        return samples
