"""What a worker process is told by its supervisor, which has checked the values and knows the defaults."""

from typing import Any

from pydantic import BaseModel


class WorkerSettings(BaseModel):
    name: str
    redis_url: str
    method: str
    solver: str
    max_attempts: int
    max_table_bytes: int
    calibration_timeout_s: float = 600
    logging: dict[str, Any]
