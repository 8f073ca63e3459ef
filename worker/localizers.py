"""Each site's tables, built once and kept while they fit."""

from __future__ import annotations

from collections import OrderedDict

import dlm
from dlm.frontend.tables import table_bytes
from fusion_store import Leases

MAX_CACHED_SITES = 32


class Localizers:
    """The localizers of the site versions used last, within `budget_bytes` of tables."""

    def __init__(self, leases: Leases, budget_bytes: int) -> None:
        self._leases = leases
        self._budget_bytes = budget_bytes
        self._cache: OrderedDict[str, tuple[dlm.Localizer, int]] = OrderedDict()

    def get(self, name: str, version: str) -> dlm.Localizer:
        if version not in self._cache:
            document = self._leases.site_document(name, version)
            if document is None:
                raise dlm.SiteError(f"version {version} of the site {name!r} is no longer in the store")
            site = dlm.Site.model_validate_json(document)
            size = table_bytes(site)
            self._make_room(size)
            self._cache[version] = dlm.Localizer(site), size
        self._cache.move_to_end(version)
        return self._cache[version][0]

    def _make_room(self, needed_bytes: int) -> None:
        while self._cache and (
            len(self._cache) >= MAX_CACHED_SITES
            or needed_bytes + sum(size for _, size in self._cache.values()) > self._budget_bytes
        ):
            self._cache.popitem(last=False)
