"""Tell the center which recording a sensor sends, at a site whose windows have no time to tell runs apart by."""

import hashlib
import time
from pathlib import Path

from pydantic import BaseModel, Field

from dlm import OptionError
from dlm.base.schema import check_id
from dlm.model.schedule import NANOSECONDS
from dlm.recordings import Cut, Recording


class Recorded(BaseModel):
    digest: str
    name: str | None = None
    start_ns: int | None = None
    begun_s: float = Field(default_factory=time.time)  # when it began to be sent, by this machine's clock
    written_s: float | None = None  # its file, by the same clock
    marks: list[
        str
    ] = []  # digests of the file as it stands, of its folder, and of its path without the sensor

    @classmethod
    def of(cls, recording: Recording, first: Cut, name: str | None, path: Path, sensor: str) -> "Recorded":
        start = recording.start
        recorded = cls(
            digest=_digest(first.samples.tobytes() + f"{start} {first.window}".encode()),
            name=name,
            start_ns=None if start is None else round(start * NANOSECONDS),
        )
        if path.is_file():
            path, recorded.written_s = path.absolute(), path.stat().st_mtime
            shared = f"{path} {recorded.written_s}", f"{path.parent}", "\0".join(str(path).split(sensor))
            recorded.marks = [_digest(each.encode(errors="replace")) for each in shared]
        return recorded

    def question(self, sensor: str) -> dict[str, object]:
        now_s = time.time()
        return self.model_dump(exclude={"begun_s", "written_s"}) | {
            "sensor": sensor,
            "age_s": max(now_s - self.begun_s, 0),
            "file_age_s": None if self.written_s is None else max(now_s - self.written_s, 0),
        }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def checked_name(run: str | None) -> str | None:
    try:
        return None if run is None else check_id(run)
    except ValueError as error:
        raise OptionError(f"--run: {error}") from None
