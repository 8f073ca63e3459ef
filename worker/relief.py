"""A second thread that solves other sites' windows while the worker is at long work.

A calibration, or a window of many sources, can take minutes and cannot be put down. Kernels release the
interpreter, so the two threads share the processor, and the long work is done in slices.
"""

import logging
import sys
import threading
import time
from functools import partial

from fusion_store import StoreError
from worker.context import Context
from worker.jobs import solve

LONG_S = 0.25
POLL_S = 0.05
SWITCH_INTERVAL_S = 2e-4  # a solve waits this long for the interpreter after each kernel

log = logging.getLogger("fusion.worker")


def start_relief(context: Context) -> None:
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    threading.Thread(target=_relieve, args=(context,), name="relief", daemon=True).start()


def _relieve(context: Context) -> None:
    claim_next = partial(context.leases.claim, context.relief_name)
    while not context.stopping:
        busy = context.busy
        if busy is None or time.monotonic() - busy.since < LONG_S:
            time.sleep(LONG_S / 2)
            continue
        try:
            if claim := context.persist(partial(claim_next, busy.solving_for)):
                solve(context, context.relief_name, claim, until=0)
            else:
                time.sleep(POLL_S)
        except StoreError:
            return  # the worker meets the same error
