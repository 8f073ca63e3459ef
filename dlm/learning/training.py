"""The windows that a site learns from, and what a fit of them would make of the site."""

import math
from collections.abc import Sequence

import numpy as np

from dlm.base.arrays import Bools, Floats
from dlm.errors import CalibrationError
from dlm.evidence import Evidence
from dlm.fusion.estimate import Estimate
from dlm.fusion.fuser import Fuser
from dlm.geometry.state import Z
from dlm.kernels.learning import BEARING
from dlm.learning.corrections import Corrections
from dlm.learning.measurements import Origins, Point, measurements_of, states_of
from dlm.learning.mixture import Mixture
from dlm.learning.places import REPEATS, regions, varied
from dlm.learning.sampler import Fitted, Sampler
from dlm.learning.surroundings import surroundings_of
from dlm.model.learned import ErrorLaw, Learned
from dlm.model.site import Site

FEWEST_PLACES = 6
MOST_FITTED = 400  # windows; more add little
_PLACE = 0.02  # of the span: nearer positions are one place
_HALVINGS = 4  # of the area, into regions
_STEADY = 0.3  # in ln(1 + steadiness): less is left out, since it costs time in every window
_UNSHARED = Learned(
    state="", windows=0
)  # the starting laws, with evidence that can be set beside a learned one's


def too_alike(places: int) -> CalibrationError:
    return CalibrationError(
        f"too little variety: the sources were at only {places} different place{'s' * (places != 1)}, and an echo "
        f"that never changes looks like a fault of the sensor. Learning takes {FEWEST_PLACES} places or more"
    )


class Training:
    def __init__(self, site: Site, windows: Sequence[Evidence], truths: Sequence[Point | None]) -> None:
        """`windows` were made under `site`, and are in order of time. Raises `CalibrationError` if too few."""
        self.site, fuser = site, Fuser(site.model_copy(update={"learned": _UNSHARED}))
        self.fuser = fuser
        usable = [index for index, each in enumerate(windows) if not fuser.too_few(each)]
        if not usable:
            raise CalibrationError("no window has captures or reports from enough sensors for a position")
        self.span_m = float(
            np.median([fuser.setting(windows[index]).span_m for index in usable[-MOST_FITTED:]])
        )
        self.place_m = _PLACE * self.span_m
        kept = varied([windows[index] for index in usable], self.span_m, MOST_FITTED)
        places = {usable[index]: place for index, place in kept.items()}
        found = [(index, fuser.estimate(windows[index])) for index in places]
        self.indices = [index for index, estimate in found if estimate.posterior.heard]
        self.estimates = [estimate for _, estimate in found if estimate.posterior.heard]
        if len(self.estimates) < FEWEST_PLACES:
            raise (
                too_alike(len(self.estimates)) if self.estimates else CalibrationError("no source was heard")
            )
        self.corrections = Corrections(site)
        self.data, self.origins = measurements_of(
            self.estimates, [truths[index] for index in self.indices], self.corrections
        )
        self.states = states_of(self.data, self.estimates)
        # A place's windows have the same echoes, so one must not vouch for another that is held out.
        _, firsts, own = np.unique(
            [places[each] for each in self.indices], return_index=True, return_inverse=True
        )
        self.places, self.groups = len(firsts), regions(self.states[firsts, :Z], _HALVINGS)[own]
        self.mixture = Mixture(
            float(np.median([each.setting.noise_m for each in self.estimates])), self.span_m
        )

    def learnable(self) -> Bools:
        """The corrections that more than one place bears on. Other sources may move while a sensor's stands."""
        concerned = np.zeros((len(self.estimates), len(self.corrections.kinds)), bool)
        concerned[self.origins.windows[:, None], self.data.corrections] = True
        return np.asarray(concerned.sum(axis=0) > REPEATS)

    def sampler(self) -> Sampler:
        """Each starts from the same seed, so the same windows teach the same."""
        survey_m = self.estimates[0].setting.unseen_error_m or self.mixture.sizes[0, 0]
        scales_m = max(survey_m, self.site.parameters.range_error_m or 0.0), self.span_m
        return Sampler(
            self.data, self.corrections.kinds, self.mixture, self.groups, scales_m, np.random.default_rng(0)
        )

    def laws(self, fitted: Fitted) -> Learned:
        direct_m, late_m, early_m, bearings_deg = self.mixture.mixtures(fitted.chances)
        timed, law = self.data.kinds != BEARING, None
        if timed.any():
            origins, direct = (
                Origins(*(each[timed] for each in self.origins)),
                fitted.shares @ self.mixture.direct[0],
            )
            law = ErrorLaw(
                direct_m=direct_m,
                late_m=late_m,
                early_m=early_m,
                halfway_m=float(f"{fitted.halfway_m:.3g}"),
                blocked=round(fitted.blocked, 2),
                steadiness=round(fitted.steadiness, 2) * (abs(math.log1p(fitted.steadiness)) > _STEADY),
                surroundings=surroundings_of(self.estimates, origins, direct[timed]),
            )
        return Learned(
            state="", windows=len(self.estimates), law=law, bearings_deg=() if timed.all() else bearings_deg
        )

    def on_time(self, fitted: Fitted) -> Floats:
        """The chance that each measurement is a direct path's, with an error no more than usual."""
        usual = self.mixture.usual(fitted.chances)[(self.data.kinds == BEARING).astype(int)]
        return np.asarray((fitted.shares * usual).sum(axis=1))

    def estimated(
        self, fitted: Fitted, windows: Sequence[int], chances: dict[str, float] | None = None
    ) -> list[Estimate]:
        """These windows, by the posterior of a site that has learned `fitted`, and any `Learned.chances`."""
        learned = self.laws(fitted).model_copy(update={"chances": chances or {}})
        fuser = Fuser(self.corrections.corrected_site(fitted.theta).model_copy(update={"learned": learned}))
        return [
            fuser.estimate(self.corrections.corrected(fitted.theta, self.estimates[index].setting.evidence))
            for index in windows
        ]
