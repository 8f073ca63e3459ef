"""The process that learns from each site's recent windows. It has a low priority, and solves no window."""

import logging.config
import math
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import dlm
from dlm import CalibrationError, DlmError
from dlm.warm import rehearse
from fusion_store import SiteVersion, StoreError
from fusion_store.learning import Lesson, kept_windows, learned_document
from worker.context import Context
from worker.localizers import stored_site
from worker.process import exit_with_supervisor
from worker.settings import WorkerSettings

NICENESS = 5  # a third of a worker's claim on a core: a busy center must still learn
POLL_S = 0.2
MOST_WINDOWS = {True: 300, False: 1000}  # by whether the site takes samples
ENOUGH_WINDOWS = 150  # fewer than this do not replace what was learned from more, unless there is trouble
SETTLED_SPAN = 0.02  # nor is a doubt under this share of the sensors' span given up, as a walk ages away

log = logging.getLogger("fusion.learning")


def _is_settled(site: dlm.Site) -> bool:
    doubt_m = site.learned.doubt_m if site.learned and site.is_calibrated else math.inf
    return doubt_m < SETTLED_SPAN * site.measurement_model().span_m


def learn(context: Context, lesson: Lesson) -> None:
    stated = stored_site(
        lesson.site, lesson.version, context.leases.site_document(lesson.site, lesson.version)
    )
    kept = kept_windows(lesson.client, lesson.site, lesson.version, MOST_WINDOWS[stated.takes_samples])
    before = lesson.windows_before
    if lesson.why != "trouble" and len(kept) < min(before, ENOUGH_WINDOWS):
        raise CalibrationError(f"{len(kept)} windows are at hand, and the present state comes from {before}")
    document = learned_document(lesson.client, lesson.site, lesson.version)
    start, present = stated, stored_site(lesson.site, lesson.version, document) if document else stated
    if not present.is_calibrated:  # that windows fit no position holds only until the next run
        start = stated.model_copy(update={"learned": present.learned or stated.learned})
    windows = [each.held for each in kept]
    found = dlm.Localizer(start).follow_changes(windows)
    if found.shortfall and present.is_calibrated:  # as when the source has parked
        raise CalibrationError(found.shortfall)
    fades = (
        lesson.why != "trouble"
        and _is_settled(present)
        and found.site.is_calibrated
        and not _is_settled(found.site)
    )
    if fades and dlm.Localizer(present).follow_changes(windows).site == present:
        raise CalibrationError("these windows tell far less than those that the present state comes from")
    learned = SiteVersion.of(found.site)
    is_new = learned.document != SiteVersion.of(stated).document
    if context.persist(partial(lesson.finish, learned if is_new else None, found.summary(), len(kept))):
        fields = {"site": lesson.site, "windows": len(kept), "why": lesson.why}
        log.log(logging.DEBUG if lesson.why == "routine" else logging.INFO, "site learned", extra=fields)


def attend(context: Context, lesson: Lesson) -> None:
    try:
        context.persist(partial(learn, context, lesson))
    except StoreError:
        raise
    except DlmError as error:
        context.persist(partial(lesson.give_up, str(error)))
    except Exception as error:
        log.exception("learning raised an error", extra={"site": lesson.site})
        context.persist(partial(lesson.give_up, f"the learner raised {type(error).__name__}"))


def main() -> None:
    """Read the settings from standard input."""
    from dlm.kernels.parallel import ran_from_cache, run_compiled  # Numba takes a second to import

    settings = WorkerSettings.model_validate_json(sys.stdin.readline())
    os.nice(NICENESS)
    with suppress(OSError):  # where Linux shares the processor by session, that has a niceness of its own
        Path("/proc/self/autogroup").write_text(str(NICENESS))
    threading.Thread(target=exit_with_supervisor, daemon=True).start()
    logging.config.dictConfig(settings.logging)
    kernels = partial(
        rehearse, (dlm.DEFAULT_METHOD,), explain=False, arrays=False, learned=True, samples=False
    )
    ran_from_cache(kernels)
    context = Context(settings)
    log.info("learner ready")
    while True:
        if lesson := context.persist(partial(Lesson.take, context.leases.client)):
            run_compiled(kernels)  # not sooner, or the first windows would wait for the compiler
            signal.alarm(round(settings.calibration_timeout_s))  # it ends this process, even within a kernel
            attend(context, lesson)
            signal.alarm(0)
        else:
            time.sleep(POLL_S)
