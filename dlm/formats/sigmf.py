"""Read SigMF: a pair of files, an archive of pairs, or a collection."""

import hashlib
import json
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from dlm.formats.encoding import Encoding
from dlm.formats.kinds import recognise
from dlm.formats.recording import Recording
from dlm.formats.sigmf_meta import Metadata
from dlm.formats.storage import Cached, Stretches

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_LARGEST_METADATA_BYTES = 256 << 20

Opener = Callable[[str], tuple[IO[bytes], int]]  # a file beside the metadata and its size, by name


def read_pair(meta: Path, stack: ExitStack) -> Recording:
    def beside(name: str) -> tuple[IO[bytes], int]:
        file = stack.enter_context(meta.with_name(name).open("rb"))
        return file, os.fstat(file.fileno()).st_size

    return _recording(str(meta), meta.name, beside)


def _streams(collection: bytes) -> list[str]:
    """The names of a collection's recordings, in its order."""
    try:
        streams = json.loads(collection)["collection"]["core:streams"]
        return [f"{stream['name'] if isinstance(stream, dict) else stream[0]}{META}" for stream in streams]
    except (LookupError, TypeError, RecursionError, ValueError):
        raise ValueError("not a SigMF collection with core:streams") from None


def read_collection(path: Path, stack: ExitStack) -> list[Recording]:
    found = (read_pair(path.parent / name, stack) for name in _streams(path.read_bytes()))
    return [replace(each, collection=str(path)) for each in found]


def read_archive(path: Path, stack: ExitStack) -> list[Recording]:
    """Every recording in a tar or zip file, read in place. Nothing is unpacked to disk."""
    members = dict(_members(path, stack))

    def recording(meta: PurePosixPath) -> Recording:
        def beside(name: str) -> tuple[IO[bytes], int]:
            if meta.with_name(name) not in members:
                raise FileNotFoundError(name)
            return members[meta.with_name(name)]()

        found = _recording(f"{path}:{meta.name}", meta.name, beside)
        return replace(found, storage=Cached(found.storage))

    metas = [name for name in members if name.suffix.lower() == META and not name.name.startswith("._")]
    if not metas:
        raise ValueError(
            f"this archive holds no {META} file; it is truncated, or is not SigMF (as .npz and iq.tar are not): "
            "unpack it, and give the samples"
        )
    for listing in (name for name in members if name.suffix.lower() == COLLECTION and name.name[:2] != "._"):
        order = [
            PurePosixPath(each).name for each in _streams(members[listing]()[0].read(_LARGEST_METADATA_BYTES))
        ]
        if sorted(order) == sorted(meta.name for meta in metas):
            metas.sort(key=lambda meta: order.index(meta.name))
            return [replace(recording(meta), collection=str(path)) for meta in metas]
    return [recording(meta) for meta in sorted(metas)]


def _members(
    path: Path, stack: ExitStack
) -> Iterator[tuple[PurePosixPath, Callable[[], tuple[IO[bytes], int]]]]:
    def zipped(entry: zipfile.ZipInfo) -> tuple[IO[bytes], int]:
        try:
            return stack.enter_context(archive.open(entry)), entry.file_size
        except RuntimeError as error:  # encrypted, or packed in a way that Python lacks
            raise ValueError(str(error)) from None

    def tarred(entry: tarfile.TarInfo) -> tuple[IO[bytes], int]:
        # A handle of its own: members that shared a compressed stream would rewind it for each other.
        file = stack.enter_context(tarfile.open(path)).extractfile(entry)  # noqa: SIM115
        assert file is not None
        return stack.enter_context(file), entry.size

    with path.open("rb") as head:
        is_zip = head.read(2) == b"PK" and not tarfile.is_tarfile(path)
    if is_zip:
        archive = stack.enter_context(zipfile.ZipFile(path))
        yield from ((PurePosixPath(entry.filename), partial(zipped, entry)) for entry in archive.infolist())
    elif not tarfile.is_tarfile(path):
        raise ValueError("not a SigMF archive, which is a tar or zip file; it may be truncated")
    else:
        with tarfile.open(path) as tar:
            yield from (
                (PurePosixPath(entry.name), partial(tarred, entry)) for entry in tar if entry.isfile()
            )


def _recording(name: str, meta_name: str, beside: Opener) -> Recording:
    label = meta_name[: -len(META)]
    try:
        metadata = Metadata.parse(beside(meta_name)[0].read(_LARGEST_METADATA_BYTES))
    except FileNotFoundError:
        raise ValueError(f"its metadata, {meta_name}, is missing") from None
    top = metadata.top
    if top.metadata_only:
        raise ValueError("it is metadata only, with no samples")
    runs, warnings = metadata.runs()
    datatype = top.datatype.strip()
    if re.fullmatch(r"[cr][fiu](16|32|64)", datatype, re.I):
        datatype += "_le"
        warnings.append(f"its core:datatype gives no byte order, so it is read as {datatype}")
    encoding = Encoding.named(datatype)
    if (encoding.parts, top.num_channels) == (1, 2):
        warnings.append("its two real channels are I and Q, unless a real --datatype is given")
    data_name = PurePosixPath((top.dataset or label + DATA).replace("\\", "/")).name
    try:
        file, size = beside(data_name)
    except FileNotFoundError:
        raise ValueError(f"its samples, {data_name}, are missing") from None
    storage = Stretches(file, _stretches(metadata, size, encoding.size * top.num_channels))
    if (kind := recognise(storage.head(512))) and not isinstance(kind.reader, str):
        raise ValueError(f"{data_name} is {kind.name}, and no core:header_bytes says where its samples begin")
    if top.sample_rate is None:
        warnings.append("it has no core:sample_rate, so the site's is assumed")
    recording = Recording(
        name,
        storage,
        encoding,
        top.sample_rate,
        runs,
        channels=top.num_channels,
        label=label,
        frequency_hz=metadata.captures[0].frequency,
        fixes=metadata.fixes,
        warnings=warnings,
        time_doubt=metadata.time_doubt,
    )
    recording.check_whole()
    if top.sha512:
        if _sha512(file) != top.sha512.lower():
            raise ValueError(f"{data_name} is truncated or changed: it does not match core:sha512")
        return recording
    marked = max((note.sample_start + (note.sample_count or 0) for note in metadata.annotations), default=0)
    if marked - metadata.offset > (recording.count or 0):
        raise ValueError(f"truncated: it has {recording.count} samples, and annotations up to {marked:.0f}")
    return recording


def _sha512(file: IO[bytes]) -> str:
    digest = hashlib.sha512()
    file.seek(0)
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.hexdigest()


def _stretches(metadata: Metadata, size: int, frame_bytes: int) -> Iterator[tuple[int, int]]:
    """The samples between the captures' headers."""
    offset, end, headers = 0, size - metadata.top.trailing_bytes, 0
    for number, segment in enumerate(metadata.captures):
        at = (segment.sample_start - metadata.offset) * frame_bytes + headers
        if at + segment.header_bytes > end:
            raise ValueError(f"truncated: capture {number} starts after the end of the samples")
        if segment.header_bytes:
            yield offset, at - offset
            offset, headers = at + segment.header_bytes, headers + segment.header_bytes
    yield offset, end - offset
