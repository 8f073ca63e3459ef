"""The routes, one module a resource."""

from service.routes import (
    base_map,
    calibration,
    captures,
    display,
    floor_plans,
    health,
    locations,
    page,
    sensors,
    sites,
    sources,
    spools,
    stream,
    tokens,
    tracks,
    zones,
)

ROUTERS = [
    captures.router,
    spools.router,
    locations.router,
    stream.router,
    tracks.router,
    sources.router,
    zones.router,
    display.router,
    base_map.router,
    floor_plans.router,
    sites.router,
    calibration.router,
    sensors.router,
    tokens.router,
    health.router,
    page.router,
]
