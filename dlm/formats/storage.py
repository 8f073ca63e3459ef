"""Where a recording's bytes come from: stretches of a file, or a pipe."""

import itertools
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import IO, Protocol

_SKIP_BYTES = 1 << 20
_BLOCK_BYTES, _KEPT_BLOCKS = 1 << 18, 16


class Storage(Protocol):
    @property
    def size(self) -> int | None:
        """None until a pipe has ended."""

    def read(self, first: int, count: int) -> bytes:
        """`count` bytes from `first`, or fewer at the end."""

    def head(self, most: int) -> bytes:
        """Some of the first bytes, without waiting for more."""


class Stretches:
    """The (offset, length) stretches of a file, joined. Nothing is mapped, so memory stays flat."""

    def __init__(self, file: IO[bytes], stretches: Iterable[tuple[int, int]]) -> None:
        self._file, self._offsets, lengths = file, array("q"), array("q")
        for offset, length in stretches:
            self._offsets.append(offset)
            lengths.append(length)
        self._starts = array("q", itertools.accumulate(lengths, initial=0))
        self.size: int | None = self._starts[-1]

    def head(self, most: int) -> bytes:
        return self.read(0, most)

    def read(self, first: int, count: int) -> bytes:
        parts, end = [], min(first + count, self._starts[-1])
        while first < end:
            index = bisect_right(self._starts, first) - 1
            length = min(end, self._starts[index + 1]) - first
            self._file.seek(self._offsets[index] + first - self._starts[index])
            parts.append(self._file.read(length))
            if len(parts[-1]) < length:
                raise EOFError("it became shorter while it was being read")
            first += length
        return b"".join(parts)


class Cached:
    """Keeps what it read last. A compressed file is unpacked from its start again for each step back.

    Such steps are many: the resampler's blocks overlap, and each channel reads the same bytes.
    """

    def __init__(self, source: Storage) -> None:
        self.size = source.size
        self._block = lru_cache(_KEPT_BLOCKS)(lambda index: source.read(index * _BLOCK_BYTES, _BLOCK_BYTES))

    def head(self, most: int) -> bytes:
        return self.read(0, most)

    def read(self, first: int, count: int) -> bytes:
        starts = range(first - first % _BLOCK_BYTES, first + count, _BLOCK_BYTES)
        return b"".join(
            self._block(at // _BLOCK_BYTES)[max(first - at, 0) : first + count - at] for at in starts
        )


class Pipe:
    """Reads forwards only, keeping the bytes from the start of the last read."""

    def __init__(self, file: IO[bytes]) -> None:
        self._read: Callable[[int], bytes] = getattr(file, "read1", file.read)
        self._kept, self._end = b"", 0
        self.size: int | None = None

    def head(self, most: int) -> bytes:
        self._kept = self._kept or self._take(most)
        return self._kept

    def _take(self, count: int) -> bytes:
        data = self._read(count) if self.size is None else b""
        self._end += len(data)
        if not data:
            self.size = self._end
        return data

    def read(self, first: int, count: int) -> bytes:
        if first < self._end - len(self._kept):
            raise EOFError("a pipe cannot be read backwards")
        self._kept = self._kept[len(self._kept) - (self._end - first) :] if first < self._end else b""
        while self._end < first and self._take(min(first - self._end, _SKIP_BYTES)):
            pass
        while len(self._kept) < count and (data := self._take(count - len(self._kept))):
            self._kept += data
        return self._kept[:count]
