"""What tracks are made from: a row of measurements for each solved window, in order of the windows' times.

A row depends on its own window alone, so the rows are the same whichever order windows finish in. A track
is a function of the rows. So that a worker need not start from the first, it now and then leaves a
checkpoint: the tracks as they were a few rows back, where no window is likely to be still unsolved.

A site's windows of captures share one series of rows. Each source that is reported has a series of its own.
Rows and checkpoints are members of sorted sets, ordered as text. Each is a place and then JSON by source.
A place is the window's time in microseconds (20 digits), the length of its id (2 digits) and the id.
A source's JSON is `Measurement.to_list` in a row, and `Track.to_list` in a checkpoint. On a geographic site both
also name the origin of their x and y, which a later version of the site may move.
"""

from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

from dlm.model.geography import Origin

ORIGIN = "@"  # no source has this id
_TIME_DIGITS = 20


class TrackRow(NamedTuple):
    place: bytes
    by_source: dict[str, Any]
    origin: Origin | None = None

    @classmethod
    def parse(cls, member: bytes) -> "TrackRow":
        start = member.index(b"{")
        content = from_json(member[start:])
        origin = content.pop(ORIGIN, None)
        return cls(member[:start], content, origin and Origin.model_validate(origin))

    def member(self) -> bytes:
        return self.place + to_json(self.by_source | ({ORIGIN: self.origin} if self.origin else {}))

    @property
    def time_s(self) -> float:
        return int(self.place[:_TIME_DIGITS]) / 1e6

    @property
    def window(self) -> str:
        return self.place[_TIME_DIGITS + 2 :].decode()


class Trail(NamedTuple):
    """What comes before a claimed window: a checkpoint (or b""), and the rows after it, oldest first."""

    place: bytes = b""
    checkpoint: bytes = b""
    rows: tuple[bytes, ...] = ()

    @classmethod
    def from_reply(cls, reply: bytes) -> "Trail":
        place, checkpoint, *rows = reply.split(b"\n")
        return cls(place, checkpoint, tuple(reversed(rows)))


class TrackUpdate(NamedTuple):
    """The members that a commit adds; b"" adds none."""

    row: bytes = b""
    checkpoint: bytes = b""


NO_UPDATE = TrackUpdate()
