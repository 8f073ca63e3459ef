"""Mend the end of an append-only file that a power cut has left with zeros or stray bytes.

Every answer waits for a sync, so nothing after the last whole command was acknowledged.
"""

import mmap
import os
import re
import time
from contextlib import suppress
from pathlib import Path

_EXEC = b"*1\r\n$4\r\nEXEC\r\n"  # ends each script's writes
_HEADER = re.compile(rb"([*$])(\d{1,10})\r\n")


def _end_of_command(data: mmap.mmap, start: int) -> int | None:
    header = _HEADER.match(data, start)
    if not header or header[1] != b"*":
        return None
    end = header.end()
    for _ in range(int(header[2])):
        if not (part := _HEADER.match(data, end)) or part[1] != b"$":
            return None
        end = part.end() + int(part[2]) + 2
        if data[end - 2 : end] != b"\r\n":
            return None
    return end


def mend_tail(folder: Path) -> Path | None:
    """Cut off what follows the last whole command, and return the file that holds it. Earlier damage is left."""
    manifests = "".join(path.read_text() for path in folder.glob("appendonlydir/*.manifest"))
    if not (names := re.findall(r"^file (\S+) seq \d+ type i", manifests, re.MULTILINE)):
        return None
    with (folder / "appendonlydir" / names[-1]).open("r+b") as file:
        if not os.fstat(file.fileno()).st_size:
            return None
        with mmap.mmap(file.fileno(), 0) as data:
            whole = max(data.rfind(_EXEC), 0)
            while end := _end_of_command(data, whole):
                whole = end
            torn = data[whole:]
        if not torn:
            return None
        kept = folder / time.strftime("torn-tail-%Y%m%dT%H%M%SZ", time.gmtime())
        with suppress(OSError):  # the disk may be full
            kept.write_bytes(torn)
        file.truncate(whole)
        os.fsync(file)
    return kept
