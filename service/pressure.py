"""Say when the store is short of memory: in the log when it begins and ends, and in `/readyz` while it lasts."""

import logging
import time

from fusion_store import Status

LASTS_S = 30.0
_SIGNS = {
    "gave_way:captures": "solved captures are giving way before their retention ends",
    "gave_way:results": "results are leaving the store early, and are served from the history",
    "captures:no_room": "a site's unsolved captures fill its share of the store, and more get 429",
    "reports:no_room": "a site's unsolved reports fill its share of the store, and more get 429",
}

log = logging.getLogger("fusion.store")


class Pressure:
    def __init__(self) -> None:
        self._totals: dict[str, int] | None = None
        self._seen_at: dict[str, float] = {}

    @property
    def warnings(self) -> list[str]:
        return [_SIGNS[sign] for sign in self._seen_at]

    def look(self, status: Status) -> None:
        totals, memory, now = {sign: status.total(sign) for sign in _SIGNS}, status.memory, time.monotonic()
        for sign, total in totals.items():
            if self._totals is not None and total > self._totals[sign]:
                if sign not in self._seen_at:
                    fields: dict[str, object] = {"used_bytes": memory.used, "limit_bytes": memory.limit}
                    if sign.endswith("no_room") and (waiting := memory.waiting_by_site):
                        fields["site"] = max(waiting, key=waiting.__getitem__)
                    log.warning(f"the store is short of memory: {_SIGNS[sign]}", extra=fields)
                self._seen_at[sign] = now
            elif now - self._seen_at.get(sign, now) > LASTS_S:
                del self._seen_at[sign]
                if not self._seen_at:
                    log.info("the store has memory enough again")
        self._totals = totals
