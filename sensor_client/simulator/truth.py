"""Tell the center where the simulated sources really are, for its map alone."""

import logging
import math
import time

from dlm.base.arrays import Floats
from sensor_client.center import Center
from sensor_client.errors import CenterError, UnavailableError

TIMEOUT_S = 1.0
PAUSE_S = 5.0

log = logging.getLogger(__name__)


class TruthSender:
    """Best effort: it pauses during an outage, stops for good if refused, and never fails a run."""

    def __init__(self, center: Center, source_ids: list[str]) -> None:
        self._center = center
        self._source_ids = source_ids
        self._resume_at = -math.inf

    def send(self, window: str, positions: Floats) -> None:
        """Call it before posting the window's captures, so that the result is published with its truth."""
        if time.monotonic() < self._resume_at:
            return
        places = dict(zip(self._source_ids, positions.tolist(), strict=True))
        try:
            self._center.put_truth(window, places, TIMEOUT_S)
        except UnavailableError as error:
            self._resume_at = time.monotonic() + max(PAUSE_S, error.retry_after_s)
        except CenterError as error:
            log.info("the map will not show the truth: %s", error)
            self._resume_at = math.inf
