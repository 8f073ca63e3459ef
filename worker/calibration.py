"""The job that calibrates a site from its recent windows, and registers it as the site's next version."""

from functools import partial

import numpy as np

from dlm import CalibrationError, DlmError, Report
from dlm.model.estimates import AnyCapture
from fusion_store import SiteVersion, StoreError
from fusion_store.bursts import read_capture
from fusion_store.calibrations import CalibrationClaim
from worker.context import Context, current, log


def calibrate_site(site: str) -> None:
    context = current.get()
    claim = context.persist(partial(CalibrationClaim.take, context.leases.client, context.name, site))
    if claim is None:
        return
    windows: list[list[AnyCapture]] = []
    outcome: SiteVersion | str
    summary = ""
    try:
        with context.at_work():
            windows = context.persist(partial(_recent_windows, claim))
            outcome, summary = context.persist(partial(_calibrated, context, claim, windows))
    except StoreError:
        raise
    except DlmError as error:
        outcome = str(error)
    except Exception as error:
        log.exception("calibrating a site raised an error", extra={"site": site})
        outcome = f"the worker raised {type(error).__name__}"
    if state := context.persist(partial(claim.finish, len(windows), outcome, summary)):
        fields = state.model_dump(include={"site", "windows", "version", "reason"}, exclude_none=True)
        log.info("site calibrated" if state.status == "done" else "site not calibrated", extra=fields)


def _recent_windows(claim: CalibrationClaim) -> list[list[AnyCapture]]:
    """Spread evenly over all that are kept, since windows far apart in time differ most.

    Those of earlier versions are left out: their sensors cleaned them under another site.
    """
    candidates = claim.candidates()
    count = min(len(candidates), claim.max_windows)
    chosen = np.linspace(len(candidates) - 1, 0, count).round().astype(int)[::-1]
    stored = ((candidates[index], claim.captures(candidates[index])) for index in chosen)
    read = ([read_capture(window, each) for each in held] for window, held in stored)
    return [
        captures for held in read if (captures := [each for each in held if not isinstance(each, Report)])
    ]


def _calibrated(
    context: Context, claim: CalibrationClaim, windows: list[list[AnyCapture]]
) -> tuple[SiteVersion, str]:
    if not windows:
        raise CalibrationError(
            "the center holds the captures of no window that was solved under this version of the site; "
            "let the sensors send windows of a moving source, and try again"
        )
    with context.localizers.use(claim.site, claim.site_version) as localizer:
        calibration = localizer.calibrate_captures(windows)
    return SiteVersion.of(calibration.site), "\n".join(calibration.summary())
