"""The job that calibrates a site from its recent windows, and registers it as the site's next version."""

from functools import partial

from dlm import CalibrationError, DlmError
from fusion_store import SiteVersion, StoreError
from fusion_store.calibrations import CalibrationClaim
from fusion_store.learning import KeptWindow, kept_windows
from worker.context import Context, current, log


def calibrate_site(site: str) -> None:
    context = current.get()
    claim = context.persist(partial(CalibrationClaim.take, context.leases.client, context.name, site))
    if claim is None:
        return
    windows: list[KeptWindow] = []
    outcome: SiteVersion | str
    summary = ""
    try:
        with context.at_work():
            windows = context.persist(
                partial(kept_windows, claim.client, site, claim.site_version, claim.max_windows)
            )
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


def _calibrated(
    context: Context, claim: CalibrationClaim, windows: list[KeptWindow]
) -> tuple[SiteVersion, str]:
    if not windows:
        raise CalibrationError(
            "the center holds the captures of no window that was solved under this version of the site; "
            "let the sensors send windows of a moving source, and try again"
        )
    if claim.with_truth and not any(each.truth for each in windows):
        raise CalibrationError("no truth has been posted for any of these windows")
    truth = [each.truth for each in windows] if claim.with_truth else None
    with context.localizers.use(claim.site, claim.site_version) as localizer:
        calibration = localizer.calibrate_captures([each.held for each in windows], truth)
    return SiteVersion.of(calibration.site), "\n".join(calibration.summary())
