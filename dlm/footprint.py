"""The memory that solving a site's windows takes, so that what cannot fit is refused beforehand."""

import math
import os
from contextlib import suppress
from pathlib import Path

from dlm.errors import SiteError
from dlm.frontend.knots import KnotGrid, table_bytes
from dlm.model.site import Site

_COPIES = 12  # of a window's samples and of its correlations, at the most
_DELAY_BYTES = 64  # for each sensor and each delay of the cone program's grid
_USABLE = 0.75


def window_bytes(site: Site, starts: int = 1) -> int:
    """For one window whose sensors start in `starts` different ranges of time."""
    knot_grid, sensors = KnotGrid.of(site), len(site.sensors)
    tables = table_bytes(site) * (1 if knot_grid.toeplitz or starts == 1 else 2 * starts)
    antennas = sum(len(sensor.antennas or ()) or 1 for sensor in site.sensors)
    arrays = 16 * _COPIES * antennas * (site.window_samples + len(site.sent) * knot_grid.knots)
    return tables + arrays + _DELAY_BYTES * sensors * math.ceil(site.max_delay_s / site.delay_step_s)


def available_bytes() -> float:
    """The least of the machine's memory, its container's and this process's limit."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # cgroups, versions 2 and 1
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return _USABLE * min(limit for limit in limits if limit > 0)


def shortage(site: Site, starts: int = 1) -> str | None:
    """Why the site's windows cannot be solved on this machine, and what would help."""
    if not site.takes_samples:
        return None
    needed, available = window_bytes(site, starts), available_bytes()
    if needed <= available:
        return None
    remedy = "reduce max_delay_s or window_samples"
    if starts > 1:
        remedy = "give the sensors the same start_s, or reduce max_delay_s"
    elif not KnotGrid.of(site).toeplitz:
        periodic = any(wave.periodic for wave in site.sent.values())
        fits = (
            "a whole number of each waveform's periods" if periodic else "at least as long as each waveform"
        )
        remedy = f"make window_samples {fits}, or reduce max_delay_s, with whose square it grows"
    sizes = f"takes {needed / 2**30:.3g} GiB of memory, and {available / 2**30:.3g} GiB can be had"
    return f"max_delay_s: a window {sizes}; {remedy}"


def check_fits(site: Site, starts: int = 1) -> None:
    if cause := shortage(site, starts):
        raise SiteError(cause)
