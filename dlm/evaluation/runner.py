"""Runs experiments over several processes. A trial's seed is its number, so the split changes nothing."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from dlm.base.cores import usable_cores
from dlm.errors import DlmError, OptionError
from dlm.evaluation.experiment import Experiment, Findings
from dlm.evaluation.outcome import TrialOutcome
from dlm.evaluation.trials import Trials
from dlm.warm import warm_up

DEFAULT_TRIALS = 1000


@dataclass(frozen=True)
class _Job:
    """All trials of one scene, by every method that any experiment wants of it."""

    trials: Trials
    count: int
    seed: int
    methods: tuple[str, ...]

    def spans(self) -> list[range]:
        size = self.trials.batch
        return [range(first, min(first + size, self.count)) for first in range(0, self.count, size)]

    def run(self, span: range) -> list[TrialOutcome]:
        return self.trials.run(span, self.seed, self.methods)


_Task = tuple[int, range]  # a job's place in the list, and which of its trials
_worker_jobs: list[_Job] = []


def warm_up_for(trials: Iterable[Trials]) -> None:
    if any(each.sampled for each in trials):
        warm_up(explain=False)


def _start_worker(jobs: list[_Job]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once and quietly; the parent reports
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _worker_jobs.extend(jobs)
    warm_up_for(job.trials for job in jobs)
    threadpool_limits(1)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(task: _Task) -> list[TrialOutcome]:
    return _worker_jobs[task[0]].run(task[1])


@contextmanager
def _results(jobs: list[_Job], tasks: list[_Task], processes: int) -> Iterator[Iterator[list[TrialOutcome]]]:
    """Each task's outcomes, in the tasks' order."""
    warm_up_for(
        job.trials for job in jobs
    )  # here first, so that a cold cache is compiled once and not by every process
    if processes <= 1:
        with threadpool_limits(1):
            yield (jobs[job].run(span) for job, span in tasks)
        return
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _start_worker, (jobs,))
    try:
        yield pool.map(_work, tasks)
    except BrokenProcessPool:
        raise DlmError("a process died, perhaps out of memory; try fewer jobs") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _plan(experiments: Sequence[Experiment], trials: int, seed: int) -> list[_Job]:
    wanted: dict[Trials, list[str]] = {}
    for experiment in experiments:
        for point in experiment.points:
            wanted.setdefault(point.trials, []).extend(experiment.methods)
    return [
        _Job(each, each.count(trials), seed, tuple(dict.fromkeys(names))) for each, names in wanted.items()
    ]


def run(
    experiments: Sequence[Experiment],
    trials: int = DEFAULT_TRIALS,
    *,
    seed: int = 0,
    jobs: int | None = None,
    progress: Callable[[str, int, int], None] = lambda name, done, total: None,
) -> Generator[Findings, None, None]:
    """Yield each experiment's findings as it finishes. A scene that several share is run once.

    `jobs` is the number of processes, all cores by default. `progress` is told the current experiment, the
    trials done and the trials in all.
    """
    if trials < 1 or seed < 0 or (jobs is not None and jobs < 1):
        raise OptionError("trials and jobs must be at least 1, and the seed not negative")
    planned = _plan(experiments, trials, seed)
    tasks = [(index, span) for index, job in enumerate(planned) for span in job.spans()]
    finished: dict[Trials, list[TrialOutcome]] = {}
    waiting, done, total = iter(planned), 0, sum(job.count for job in planned)
    with _results(planned, tasks, min(jobs or usable_cores(), len(tasks))) as results:
        for experiment in experiments:
            progress(experiment.name, done, total)
            while any(point.trials not in finished for point in experiment.points):
                job = next(waiting)
                finished[job.trials] = []
                for span in job.spans():
                    finished[job.trials] += next(results)
                    done += len(span)
                    progress(experiment.name, done, total)
            outcomes = {
                point.trials: [row for row in finished[point.trials] if row.method in experiment.methods]
                for point in experiment.points
            }
            yield Findings(experiment, seed, outcomes)
