"""A hall of `ranged.py` in a running center, whose learner's runs a test makes itself, when it wants them."""

import itertools

from fusion_store.learning import Lesson
from tests.support.traffic import Traffic
from worker.context import Context
from worker.learner import attend
from worker.settings import WorkerSettings


class Hall(Traffic):
    def __init__(self, center, name, site):
        self.center, self.http, self.name, self.site = center, center.http, name, site
        self._numbers = itertools.count()
        self.register()

    def solve(self, windows):
        """Each is a list of reports. Returns their results."""
        named = {str(next(self._numbers)): window for window in windows}
        reports = [each.model_dump(mode="json") | {"window": name} for name in named for each in named[name]]
        for first in range(0, len(reports), 200):
            body = {"reports": reports[first : first + 200]}
            outcomes = self.http.post("/reports", params={"site": self.name}, json=body).json()["outcomes"]
            assert {each["status"] for each in outcomes} == {202}, outcomes
        return [self.result(name) for name in named]

    def learn(self):
        """The run that is due. Returns what the center then says."""
        unused = {"name": "", "method": "", "solver": "", "max_attempts": 1, "max_table_bytes": 0}
        context = Context(WorkerSettings(redis_url=self.center.store_url, logging={}, **unused))
        with context.leases.client as client:
            while (lesson := Lesson.take(client)).site != self.name:
                lesson.give_up("it is another test's")
            attend(context, lesson)
        return self.get(f"/sites/{self.name}/learned").json()
