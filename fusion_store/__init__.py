"""All that is kept in Redis: keys, Lua scripts, the queue and the format version."""

from fusion_store.connection import FORMAT_VERSION, shown_url
from fusion_store.errors import (
    CursorExpiredError,
    DiskFullError,
    StoreError,
    StoreFullError,
    StoreUnavailableError,
)
from fusion_store.leases import Claim, Leases
from fusion_store.results import Cursor, Entry, PublishedResult, Timings
from fusion_store.sites import SiteVersion
from fusion_store.status import Status
from fusion_store.store import Store
from fusion_store.tokens import Grant, Scope
from fusion_store.windows import PostedCapture

__all__ = [
    "FORMAT_VERSION",
    "Claim",
    "Cursor",
    "CursorExpiredError",
    "DiskFullError",
    "Entry",
    "Grant",
    "Leases",
    "PostedCapture",
    "PublishedResult",
    "Scope",
    "SiteVersion",
    "Status",
    "Store",
    "StoreError",
    "StoreFullError",
    "StoreUnavailableError",
    "Timings",
    "shown_url",
]
