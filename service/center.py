"""What the routes of one API process share. All that matters is in the store; this is only connections."""

from collections import Counter

from starlette.requests import HTTPConnection

from fusion_store import Grant, SiteVersion, Store
from service.base_map import open_base_map
from service.errors import UnknownSite
from service.feeds import Feeds
from service.history import History
from service.pressure import Pressure
from service.settings import Settings


class CenterState:
    def __init__(self, settings: Settings, redis_url: str) -> None:
        self.settings = settings
        self.base_map = open_base_map(settings)
        self.store = Store(redis_url, max_blocking_readers=2 * settings.max_subscribers)
        self.history = History(settings, redis_url)
        self.feeds = Feeds(self.store, self.history, settings.max_subscribers, settings.max_subscriber_lag)
        self.pressure = Pressure()
        self.refusals: Counter[int] = Counter()

    async def site(self, name: str, window: str | None = None) -> SiteVersion:
        """The site's current version, or the one that `window` opened under. Refuses an unknown site."""
        entry = await self.store.sites.get(name, window)
        if entry is None:
            raise UnknownSite(name)
        return entry

    async def site_names(self, grant: Grant) -> list[str]:
        """The registered sites that `grant` covers."""
        return [name for name in await self.store.sites.names() if grant.covers(name)]


def center_of(connection: HTTPConnection) -> CenterState:
    center: CenterState = connection.app.state.center
    return center
