"""The job that sums a task's windows into one answer."""

import math
import time
from collections.abc import Iterator
from functools import partial

from dlm import DlmError
from dlm.io.export import window_epoch
from dlm.io.export.handover import Answer
from dlm.localizer import Measured
from fusion_store import StoreError
from fusion_store.bursts import read_capture
from fusion_store.tasks import TaskClaim
from worker.context import Context, current, log

MOST_WINDOWS = 2000  # spread evenly over the task's
MOST_S = 300.0  # of summing, after which the answer is given as it stands


def sum_task(site: str, number: str) -> None:
    context = current.get()
    claim = context.persist(partial(TaskClaim.take, context.leases.client, context.name, site, number))
    if claim is None:
        return
    try:
        with context.at_work():
            outcome = context.persist(partial(_summed, context, claim))
    except StoreError:
        raise
    except DlmError as error:
        outcome = str(error)
    except Exception as error:
        log.exception("summing a task raised an error", extra={"site": site})
        outcome = f"the worker raised {type(error).__name__}"
    context.persist(partial(claim.finish, outcome))


def _summed(context: Context, claim: TaskClaim) -> Answer | str:
    names, used, deadline = claim.windows(), list[str](), time.monotonic() + MOST_S

    def windows() -> Iterator[list[Measured]]:
        for name in names[:: math.ceil(len(names) / MOST_WINDOWS) or 1]:
            if time.monotonic() < deadline and (stored := claim.captures(name)):
                used.append(name)
                yield [read_capture(name, each) for each in stored]

    with context.localizers.use(claim.site, claim.site_version) as localizer:
        found, site = localizer.accumulate(windows()), localizer.site
    if not used:
        return (
            "no window with enough sensors came while it listened; each sensor's log says if it cannot retune"
        )
    first, last = window_epoch(site, used[0]), window_epoch(site, used[-1])
    return Answer(**dict(found), window=used[0], last_window=used[-1], epoch=first, last_epoch=last)
