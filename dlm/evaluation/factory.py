"""Handsets in the factory hall, from their channel estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dlm.base.arrays import Floats
from dlm.evaluation.case import ReportCase
from dlm.evaluation.experiment import Experiment, SweepPoint
from dlm.evaluation.outcome import TrialOutcome, score
from dlm.evaluation.trials import Trials, answer, generator
from dlm.model.estimates import ChannelEstimates
from dlm.simulation.hall import Hall

_HALL, _HANDSETS = Hall(), [f"ue{number}" for number in range(1, 9)]


@dataclass(frozen=True)
class HallTrials(Trials):
    """In each window one of eight handsets sounds, from anywhere. The site first learns from `lessons` others."""

    lessons: int = 0
    batch: ClassVar[int] = 200

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        localizer, outcomes = self.localizer(_HALL.site(*_HANDSETS)), []
        if self.lessons:
            rng = np.random.default_rng([seed, 1, 0])
            windows = [_window(_HANDSETS[0], rng)[1] for _ in range(self.lessons)]
            localizer = self.localizer(localizer.calibrate_captures(windows).site)
        for trial in trials:
            source = localizer.site.sources[trial % len(_HANDSETS)]
            point, window = _window(source.id, generator(seed, trial))
            site = localizer.site.model_copy(update={"sources": (source,)})
            case = ReportCase(site, [], point[None], los=_HALL.direct(point)[None])
            for method in methods:
                outcomes += score(case, answer(localizer, method, window), trial)
        return outcomes


def _window(source: str, rng: np.random.Generator) -> tuple[Floats, list[ChannelEstimates]]:
    point = rng.uniform(_HALL.box[::2], _HALL.box[1::2])
    rows = enumerate(_HALL.estimates(point, rng), 1)
    return point, [ChannelEstimates(sensor=f"ru{unit}", estimates={source: row}) for unit, row in rows]


FACTORY = Experiment(
    "factory",
    "100 MHz SRS estimates at 12 radio units in a factory hall",
    [SweepPoint("new site", HallTrials()), SweepPoint("after learning", HallTrials(100))],
    ["distribution", "wrong_fix"],
    methods=["refined", "dlm", "toa-ls"],
    radii_m=(1, 0.2),
)
