"""Timeouts, lost leases, retention and unfinished deletions.

Every API process runs this; the steps are atomic, so none leads.
"""

import asyncio
import logging
import time

from fusion_store import StoreError
from service.center import CenterState

LONGEST_PAUSE_S = 0.25  # a timeout shorter than this may be noticed this late
SHORTEST_PAUSE_S = 0.005
SWEEP_INTERVAL_S = 1.0
SPARED_WINDOWS = 200

log = logging.getLogger("fusion.store")


async def keep_house(center: CenterState) -> None:
    windows, settings = center.store.windows, center.settings
    next_sweep = next_look = 0.0
    # A slow site would otherwise never have enough windows to learn from.
    spared = SPARED_WINDOWS * (settings.learning and "capture_retention_s" not in settings.model_fields_set)
    away = False
    while True:
        pause_s = LONGEST_PAUSE_S
        try:
            pause_s = min(await windows.dispatch(), pause_s)
            if time.monotonic() >= next_sweep:
                more = await windows.sweep(
                    settings.capture_retention_s,
                    settings.result_retention_s,
                    settings.max_results,
                    settings.max_store_bytes,
                    spared,
                )
                if await center.store.sites.clear_deleted() or more:
                    pause_s = 0
                else:
                    next_sweep = time.monotonic() + SWEEP_INTERVAL_S
            if time.monotonic() >= next_look:
                center.pressure.look(await center.store.status())
                await center.store.tasks.advance()
                next_look = time.monotonic() + SWEEP_INTERVAL_S
        except StoreError as error:
            if not away:
                log.error("the store is not available; answering 503", extra={"cause": str(error)})
            away = True
        else:
            if away:
                log.info("the store is back")
            away = False
        await asyncio.sleep(max(pause_s, SHORTEST_PAUSE_S))
