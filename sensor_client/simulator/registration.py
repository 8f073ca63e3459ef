"""Register the simulator's site, and never over one that somebody else made or changed."""

import hashlib
import logging

from dlm import Site, SiteError
from sensor_client.center import Center
from sensor_client.errors import CenterError

log = logging.getLogger(__name__)


def marked(site: Site) -> Site:
    """Sign a site in its description. The digest tells the simulator's own site from an edited copy."""
    content = site.model_dump_json(exclude={"description"}, exclude_defaults=True)
    digest = hashlib.sha256(content.encode()).hexdigest()[:12]
    return site.model_copy(update={"description": f"Made by sensor_client simulate ({digest})"})


def _uncalibrated(site: Site) -> Site:
    """The simulator's arrays all head north."""
    unlearned = {"response": None, "antenna_phases_deg": None, "heading_deg": 0.0}
    sensors = tuple(sensor.model_copy(update=unlearned) for sensor in site.sensors)
    parameters = site.parameters.model_copy(update={"range_error_m": None})
    return site.model_copy(update={"sensors": sensors, "parameters": parameters})


def register(center: Center, site: Site) -> bool:
    """Make `site` the center's, unless it has that or a calibration of it. Returns whether anything changed."""
    site, etag = marked(site), None
    try:
        existing, etag = center.get_site()
    except CenterError as error:
        if error.status != 404:
            raise
    else:
        if existing.learned and existing.description == site.description:
            return False
        signature = marked(existing).description
        if existing.description not in (signature, marked(_uncalibrated(existing)).description):
            raise SiteError(
                f"the site {center.site!r} was not made by the simulator, so it is left alone; "
                "name another with --site, such as --site simulated"
            )
        if existing.description == site.description:
            return False
        if existing.description != signature:
            log.warning("warning: this is another scene, so the site %r loses its calibration", center.site)
    center.put_site(site, replacing=etag)
    return True
