"""From many windows' evidence to the site that it teaches."""

import hashlib
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats
from dlm.errors import CalibrationError
from dlm.evidence import Evidence
from dlm.fusion.estimate import Estimate
from dlm.fusion.fuser import Fuser
from dlm.kernels.learning import OFFSET
from dlm.learning.corrections import Kind
from dlm.learning.doubt import doubt_of
from dlm.learning.heights import height_spread_m
from dlm.learning.jumps import Jump, find_jump
from dlm.learning.measurements import Point
from dlm.learning.models import Choice, Model, choose
from dlm.learning.radio_map import FEWEST_MAPPED, with_map
from dlm.learning.rough import without_rough
from dlm.learning.surroundings import chances_of
from dlm.learning.training import FEWEST_PLACES, Training
from dlm.model.learned import Learned
from dlm.model.site import Site

_RECOVERED = 0.75  # of its share of arrivals on time, which a sensor must regain once its jump is corrected
_MOST_JUMPS = 2  # that one run follows


def named(site: Site) -> Site:
    """With a `learned.state` of its own."""
    assert site.learned is not None
    state = hashlib.sha256(site.model_dump_json().encode()).hexdigest()[:12]
    return site.model_copy(update={"learned": site.learned.model_copy(update={"state": state})})


class Learner:
    def __init__(self, site: Site, windows: Sequence[Evidence], truths: Sequence[Point | None]) -> None:
        """`windows` were made under `site`, and are in order of time. Raises `CalibrationError` if too few."""
        self.site, self.windows, self.truths = site.model_copy(update={"learned": None}), windows, truths
        self.notes: list[str] = []
        self.training = Training(self.site, windows, truths)
        self.choice = choose(self.training)
        for _ in range(_MOST_JUMPS):
            if not self._follow_jump():
                break
        self.choice = without_rough(self.training, self.choice)

    @property
    def theta(self) -> Floats:
        return (
            self.choice.model.fitted.theta
            if self.choice.model
            else np.zeros(len(self.training.corrections.kinds))
        )

    @property
    def clocks_m(self) -> dict[str, float]:
        """By sensor, how far its clock is ahead of the stated one."""
        corrections, theta = self.training.corrections, self.theta
        return {each: corrections.value(theta, Kind.CLOCK, each) for each in self.site.sensor_ids}

    def learned_site(self, before: Learned | None = None) -> Site:
        """The site as it was given, if nothing predicts better. `before` is what it had learned until now."""
        corrections, theta = self.training.corrections, self.theta
        site = corrections.corrected_site(theta).model_copy(update={"learned": self._learned(before)})
        known = [
            (corrections.corrected(theta, each), truth[:2])
            for each, truth in zip(self.windows, self.truths, strict=True)
            if truth is not None and not self.training.fuser.too_few(each)
        ]
        if len(known) >= FEWEST_MAPPED:
            site = with_map(site, [each for each, _ in known], np.array([truth for _, truth in known]))
        assert site.learned is not None
        if not (self.choice.model or site.learned.map or site.learned.doubt_m):
            return self.site
        return named(site)

    def _learned(self, before: Learned | None) -> Learned:
        (model, estimates, _), training = self.choice, self.training
        start = Fuser(self.site).setting(self.windows[training.indices[0]])
        doubt_m, survey_m = doubt_of(training, self.choice, before)
        if model is None:
            return Learned(
                state="",
                windows=len(estimates),
                doubt_m=doubt_m,
                survey_doubt_m=survey_m,
                shared=start.shared,
            )
        # Errors that last from one place to the next have causes that links share, and that no residual shows.
        correlation = model.sampler.persistence()
        bias_m = max(start.unseen_error_m, training.mixture.typical_m(model.fitted.chances))
        return training.laws(model.fitted).model_copy(
            update={
                "height_spread_m": height_spread_m(
                    estimates, training.corrections.value(self.theta, Kind.HEIGHT)
                ),
                "kinds": kinds_of(estimates),
                "chances": chances_of(estimates),
                "doubt_m": float(f"{math.hypot(doubt_m, math.sqrt(correlation) * bias_m):.2g}"),
                "survey_doubt_m": float(f"{survey_m:.2g}"),
                "shared": round(priors.LEARNED_SHARED * max(correlation, not start.evidence.resolution_m), 2),
            }
        )

    def _follow_jump(self) -> bool:
        """Forget what one sensor said before it jumped, if that lets its later arrivals be on time again."""
        if self.choice.model is None or not (found := _likeliest_jump(self.training, self.choice.model)):
            return False
        jump, sensor, since = found
        windows = [
            each
            if index >= since
            else each._replace(links=tuple(one for one in each.links if one.sensor != sensor), hint=None)
            for index, each in enumerate(self.windows)
        ]
        try:
            choice = choose(training := Training(self.site, windows, self.truths))
        except CalibrationError:
            return False
        if _share_on_time(training, choice, sensor) < _RECOVERED * jump.share:
            return False
        self.windows, self.training, self.choice = windows, training, choice
        self.notes.append(f"{sensor} was moved or its clock jumped; only its windows since then count")
        return True


def kinds_of(estimates: Sequence[Estimate]) -> tuple[str, ...]:
    """Of measurement, in enough windows to have shaped the laws."""
    counts = Counter(kind for each in estimates for kind in each.setting.evidence.kinds)
    fewest = min(FEWEST_PLACES, max(counts.values()) / 2)
    return tuple(sorted(kind for kind, count in counts.items() if count >= fewest))


def _likeliest_jump(training: Training, model: Model) -> tuple[Jump, str, int] | None:
    """With its sensor, and the index of the first window after it."""
    on_time, found = training.on_time(model.fitted), []
    for (_, sensor), offset in training.corrections.keys.items():
        rows = np.flatnonzero(training.data.corrections[:, OFFSET] == offset)
        windows = training.origins.windows[rows]
        if jump := find_jump(on_time[rows], model.sampler.draws.states[windows, :2]):
            found.append((jump, sensor, training.indices[windows[jump.first]]))
    return max(found, default=None)


def _share_on_time(training: Training, choice: Choice, sensor: str) -> float:
    offsets = [offset for (_, own), offset in training.corrections.keys.items() if own == sensor]
    rows = np.isin(training.data.corrections[:, OFFSET], offsets)
    return float(training.on_time(choice.model.fitted)[rows].mean()) if choice.model and rows.any() else 0.0
