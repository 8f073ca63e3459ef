"""Choose the reader for a path."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from dlm.errors import RecordingError
from dlm.formats import gnuradio, kinds, sigmf
from dlm.formats.clock import too_coarse
from dlm.formats.names import Named
from dlm.formats.raw import FORCED, PROBE_BYTES, RAW_FORMATS, raw_encoding, suspicion
from dlm.formats.recording import DAMAGE, Recording
from dlm.formats.storage import Pipe, Storage, Stretches

__all__ = ["RAW_FORMATS", "open_recording", "open_recordings"]

STANDARD_INPUT = "-"
_ARCHIVES = (
    ".sigmf",
    ".sigmf.gz",
    ".sigmf.xz",
    ".sigmf.zip",
    ".tar",
    ".tar.gz",
    ".tar.xz",
    ".tar.bz2",
    ".tgz",
    ".zip",
)
_CHOICES = f"{', '.join(RAW_FORMATS[:-1])} or {RAW_FORMATS[-1]}"


@contextmanager
def open_recordings(
    path: str | os.PathLike[str],
    *,
    datatype: str | None = None,
    allow_real: bool = False,
    trusted: bool = False,
) -> Iterator[list[Recording]]:
    """Each channel of each recording at `path`; `-` is standard input.

    `datatype` is that of raw samples. A file that states its own is read as it says, and two real channels as
    I and Q unless `datatype` is real. Raw bytes that look like another datatype are refused unless they are
    `trusted`. Raises `RecordingError`.
    """
    datatype, forced = datatype and datatype.removesuffix(FORCED), (datatype or "").endswith(FORCED)
    name = "standard input" if str(path) == STANDARD_INPUT else str(path)
    with ExitStack() as stack:
        try:
            found = [_paired(each, datatype) for each in _read(name, Path(path), datatype, stack)]
        except RecordingError:
            raise
        except DAMAGE as error:
            raise RecordingError(f"{name}: truncated or damaged: {error}") from None
        except OSError as error:
            raise RecordingError(f"{name}: {error.strerror or error}") from None
        except ValueError as error:
            raise RecordingError(f"{name}: {error}") from None
        for recording in found:
            if recording.datatype_doubt and not (forced or trusted):
                raise recording.error(recording.datatype_doubt)
            if recording.encoding.parts == 1 and not allow_real:
                raise recording.error("it is real-valued, and locating needs complex (I and Q) samples")
            recording.check_whole()
            if recording.count == 0:
                raise recording.error("it is empty")
        yield [channel for recording in found for channel in channels_of(recording)]


@contextmanager
def open_recording(
    path: str | os.PathLike[str],
    *,
    datatype: str | None = None,
    allow_real: bool = False,
    trusted: bool = False,
) -> Iterator[Recording]:
    """As `open_recordings`, for a file that holds just one."""
    with open_recordings(path, datatype=datatype, allow_real=allow_real, trusted=trusted) as recordings:
        if len(recordings) != 1:
            raise RecordingError(f"{path}: it holds {len(recordings)} recordings or channels, not one")
        yield recordings[0]


def _paired(recording: Recording, datatype: str | None) -> Recording:
    wanted = raw_encoding(datatype or "")
    if (recording.encoding.parts, recording.channels) != (1, 2) or (wanted and wanted.parts == 1):
        return recording
    return replace(recording, encoding=replace(recording.encoding, parts=2), channels=1)


def channels_of(recording: Recording) -> list[Recording]:
    if recording.channels == 1:
        return [recording]
    return [
        replace(
            recording,
            name=f"{recording.name} channel {channel}",
            channel=channel,
            label="",
            fixes=(),
            whole=recording,
        )
        for channel in range(recording.channels)
    ]


def _read(name: str, path: Path, datatype: str | None, stack: ExitStack) -> list[Recording]:
    if datatype is not None and raw_encoding(datatype) is None:
        raise ValueError(f"unknown datatype {datatype[:30]!r}; raw samples are {_CHOICES}")
    if str(path) == STANDARD_INPUT:
        if sys.stdin.isatty():
            raise ValueError("it is a terminal; pipe samples into the command")
        return [_raw(name, Pipe(sys.stdin.buffer), datatype)]
    ending = path.suffix.lower()
    if ending == sigmf.META:
        path.stat()
        return [sigmf.read_pair(path, stack)]
    if ending == sigmf.DATA and not (datatype and not path.with_suffix(sigmf.META).exists()):
        return [sigmf.read_pair(path.with_suffix(sigmf.META), stack)]
    if not path.exists() and (meta := Path(f"{path}{sigmf.META}")).exists():
        return [sigmf.read_pair(meta, stack)]
    if ending == sigmf.COLLECTION:
        return sigmf.read_collection(path, stack)
    if path.name.lower().endswith(_ARCHIVES):
        found = sigmf.read_archive(path, stack)
        stem = path.name[: -max(map(len, filter(path.name.lower().endswith, _ARCHIVES)))]
        return [replace(found[0], label=stem)] if len(found) == 1 else found
    if ending == gnuradio.DETACHED and path.with_suffix("").is_file():
        path = path.with_suffix("")
    found = [
        _as_named(_paired(each, datatype), Named.of(path.name))
        for each in _read_file(name, path, datatype, stack)
    ]
    whole = replace(found[0], label=path.stem)
    return [whole] if len(found) == 1 else [replace(each, whole=replace(whole, name=name)) for each in found]


def _as_named(recording: Recording, named: Named) -> Recording:
    """The name fills in what the content leaves out. Only I and Q have a centre for it to give."""
    doubt, named_hz = recording.time_doubt, named.frequency_hz if recording.encoding.parts == 2 else None
    if named.time and not doubt and recording.runs[0].time is None:
        doubt = too_coarse("its name", named.time, Fraction(1))
    return replace(
        recording,
        sample_rate_hz=recording.sample_rate_hz or named.sample_rate_hz,
        frequency_hz=recording.frequency_hz or named_hz,
        time_doubt=doubt,
    )


def _read_file(name: str, path: Path, datatype: str | None, stack: ExitStack) -> list[Recording]:
    file, ending = stack.enter_context(path.open("rb")), path.suffix.lower()
    status, named = os.fstat(file.fileno()), ending[1:] if raw_encoding(ending[1:]) else None
    if datatype and named and raw_encoding(datatype) != raw_encoding(named):
        raise ValueError(f"its name says {named}, and the datatype given is {datatype}; correct one of them")
    datatype = datatype or Named.of(path.name).datatype
    if not stat.S_ISREG(status.st_mode):
        return [_raw(name, Pipe(file), datatype)]
    if (beside := Path(f"{path}{gnuradio.DETACHED}")).is_file():
        headers = stack.enter_context(beside.open("rb"))
        if gnuradio.MAGIC.match(headers.read(16)):
            return gnuradio.read_gnuradio(name, file, status.st_size, headers)
    kind = kinds.recognise(file.read(PROBE_BYTES), ending)
    if kind is None:
        return [_raw(name, Stretches(file, [(0, status.st_size)]), datatype)]
    if kind is kinds.ARCHIVE:
        return sigmf.read_archive(path, stack)
    if isinstance(kind.reader, str):
        raise ValueError(f"this is {kind.name}, which is not read; {kind.reader}")
    return kind.reader(name, file, status.st_size)


def _raw(name: str, storage: Storage, datatype: str | None) -> Recording:
    probe, encoding = storage.head(PROBE_BYTES), raw_encoding(datatype or "")
    if kind := kinds.recognise(probe):
        way = kind.reader if isinstance(kind.reader, str) else "give it as a file, not through a pipe"
        raise ValueError(f"this is {kind.name}, not raw samples; {way}")
    likely = [each for each in RAW_FORMATS if (it := raw_encoding(each)) and not suspicion(probe, it)]
    if encoding is None:
        hint = f"its bytes look like {likely[0]}" if len(likely) == 1 else "rtl_sdr writes cu8"
        raise ValueError(f"raw samples do not say their format; give --datatype {_CHOICES} ({hint})")
    if doubt := suspicion(probe, encoding):
        doubt = (
            f"it does not look like {datatype}: {doubt}. Give its true datatype, perhaps "
            f"{' or '.join(likely) or 'in the other byte order'}, or insist with --datatype {datatype}{FORCED}"
        )
    return Recording(name, storage, encoding, datatype_doubt=doubt or "")
