"""Choose the reader for a path."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from dlm.errors import RecordingError
from dlm.formats import npy, sigmf, wav
from dlm.formats.raw import PROBE_BYTES, RAW_FORMATS, raw_encoding, suspicion
from dlm.formats.recording import DAMAGE, Recording
from dlm.formats.storage import Pipe, Storage, Stretches

__all__ = ["RAW_FORMATS", "open_recording", "open_recordings"]

STANDARD_INPUT = "-"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".tgz", ".zip")
_CHOICES = f"{', '.join(RAW_FORMATS[:-1])} or {RAW_FORMATS[-1]}"


@contextmanager
def open_recordings(
    path: str | os.PathLike[str], *, datatype: str | None = None, allow_real: bool = False
) -> Iterator[list[Recording]]:
    """Each channel of each recording at `path`; `-` is standard input.

    `datatype` is that of raw samples. A file that states its own is read as it says. Raises `RecordingError`.
    """
    name = "standard input" if str(path) == STANDARD_INPUT else str(path)
    with ExitStack() as stack:
        try:
            found = _read(name, Path(path), datatype, stack)
        except RecordingError:
            raise
        except DAMAGE as error:
            raise RecordingError(f"{name}: truncated or damaged: {error}") from None
        except OSError as error:
            raise RecordingError(f"{name}: {error.strerror or error}") from None
        except ValueError as error:
            raise RecordingError(f"{name}: {error}") from None
        for recording in found:
            if recording.encoding.parts == 1 and not allow_real:
                raise recording.error("it is real-valued, and locating needs complex (I and Q) samples")
            recording.check_whole()
            if recording.count == 0:
                raise recording.error("it is empty")
        yield [channel for recording in found for channel in _channels(recording)]


@contextmanager
def open_recording(
    path: str | os.PathLike[str], *, datatype: str | None = None, allow_real: bool = False
) -> Iterator[Recording]:
    """As `open_recordings`, for a file that holds just one."""
    with open_recordings(path, datatype=datatype, allow_real=allow_real) as recordings:
        if len(recordings) != 1:
            raise RecordingError(f"{path}: it holds {len(recordings)} recordings or channels, not one")
        yield recordings[0]


def _channels(recording: Recording) -> list[Recording]:
    if recording.channels == 1:
        return [recording]
    return [
        replace(
            recording, name=f"{recording.name} channel {channel}", channel=channel, label="", position=None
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
    if ending == ".sigmf-collection":
        return sigmf.read_collection(path, stack)
    if path.name.lower().endswith(_ARCHIVES):
        found = sigmf.read_archive(path, stack)
        stem = path.name[
            : path.name.lower().rindex(max(filter(path.name.lower().endswith, _ARCHIVES), key=len))
        ]
        return [replace(found[0], label=stem)] if len(found) == 1 else found
    found = _read_file(name, path, datatype, stack)
    return [replace(found[0], label=path.stem)] if len(found) == 1 else found


def _read_file(name: str, path: Path, datatype: str | None, stack: ExitStack) -> list[Recording]:
    file, ending = stack.enter_context(path.open("rb")), path.suffix.lower()
    status, named = os.fstat(file.fileno()), ending[1:] if raw_encoding(ending[1:]) else None
    if datatype and named and raw_encoding(datatype) != raw_encoding(named):
        raise ValueError(f"its name says {named}, and the datatype given is {datatype}; correct one of them")
    if not stat.S_ISREG(status.st_mode):
        return [_raw(name, Pipe(file), datatype or named)]
    head = file.read(12)
    if ending == ".wav" or _is_wav(head):
        return [wav.read_wav(name, file, status.st_size)]
    if ending == ".npy" or head.startswith(npy.MAGIC):
        return npy.read_npy(name, file, status.st_size)
    return [_raw(name, Stretches(file, [(0, status.st_size)]), datatype or named)]


def _is_wav(head: bytes) -> bool:
    return head.startswith(wav.MAGIC) and head[8:12] == b"WAVE"


def _raw(name: str, storage: Storage, datatype: str | None) -> Recording:
    encoding = raw_encoding(datatype or "")
    if encoding is None:
        raise ValueError(
            f"raw samples do not say their format; give --datatype {_CHOICES} (rtl_sdr writes cu8)"
        )
    probe = storage.head(PROBE_BYTES)
    if _is_wav(probe) or probe.startswith(npy.MAGIC) or probe[257:263] in (b"ustar\0", b"ustar "):
        raise ValueError(
            "this is a wav, .npy or archive, not raw samples; give it as a file with that ending"
        )
    doubt = suspicion(probe, encoding)
    return Recording(name, storage, encoding, warnings=[f"is it really {datatype}? {doubt}"] if doubt else [])
