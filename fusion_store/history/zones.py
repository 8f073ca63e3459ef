"""A site's zones, and who is in them."""

from typing import Literal

from dlm.tracking.zones import Zone
from fusion_store.history.database import SITE, Database

MAX_ZONES = 500


class SiteZones:
    def __init__(self, database: Database, site: str) -> None:
        self._database, self._site = database, site

    def all(self) -> dict[str, Zone]:
        rows = self._database.read(f"SELECT zone, document FROM zones WHERE site = {SITE}", self._site)
        return {zone: Zone.model_validate_json(document) for zone, document in sorted(rows)}

    def occupants(self) -> dict[str, list[str]]:
        """By zone, the sources that entered it and have not left."""
        found: dict[str, list[str]] = {}
        sql = f"SELECT zone, source FROM presence WHERE site = {SITE} AND inside = 1"
        for zone, source in sorted(self._database.read(sql, self._site)):
            found.setdefault(zone, []).append(source)
        return found

    def put(self, name: str, zone: Zone) -> Literal["created", "replaced", "full"]:
        """Those in a replaced zone stay in it until their positions show otherwise."""
        database = self._database
        with database.transaction():
            names = {
                row[0] for row in database.run(f"SELECT zone FROM zones WHERE site = {SITE}", self._site)
            }
            if name not in names and len(names) >= MAX_ZONES:
                return "full"
            database.run(
                "INSERT INTO zones SELECT site, ?, ? FROM sites WHERE name = ? "
                "ON CONFLICT (site, zone) DO UPDATE SET document = excluded.document",
                name,
                zone.model_dump_json(),
                self._site,
            )
        return "replaced" if name in names else "created"

    def delete(self, name: str) -> bool:
        """Its events stay. Returns whether there was such a zone."""
        database, chosen = self._database, f"WHERE site = {SITE} AND zone = ?"
        with database.transaction():
            known = database.run(f"SELECT 1 FROM zones {chosen}", self._site, name)
            for table in ("zones", "presence"):
                database.run(f"DELETE FROM {table} {chosen}", self._site, name)
        return bool(known)
