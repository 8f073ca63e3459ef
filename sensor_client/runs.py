"""Tell the center which recording a sensor sends, at a site whose windows have no time to tell runs apart by."""

import hashlib
import time

from pydantic import BaseModel, Field

from dlm.recordings import Cut, Recording


class Recorded(BaseModel):
    digest: str
    name: str | None = None
    start_s: float | None = None
    begun_s: float = Field(default_factory=time.time)  # when it began to be sent, by this machine's clock

    @classmethod
    def of(cls, recording: Recording, first: Cut, name: str | None) -> "Recorded":
        start = recording.runs[0].time
        digest = hashlib.sha256(first.samples.tobytes() + f"{start} {first.window}".encode())
        return cls(digest=digest.hexdigest()[:24], name=name, start_s=None if start is None else float(start))

    def question(self, sensor: str) -> dict[str, object]:
        age_s = max(time.time() - self.begun_s, 0)
        return self.model_dump(exclude={"begun_s"}) | {"sensor": sensor, "age_s": age_s}
