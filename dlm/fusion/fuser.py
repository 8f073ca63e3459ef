"""Fusion for one site."""

from dataclasses import replace
from typing import NamedTuple

from dlm.evidence import Evidence
from dlm.fusion.estimate import Estimate
from dlm.fusion.posterior import Posterior
from dlm.fusion.quality import why_no_fix
from dlm.fusion.setting import Setting
from dlm.fusion.suspects import Finding, suspects_of
from dlm.geometry.measurement import MeasurementModel
from dlm.geometry.state import EMISSION, Z
from dlm.model import causes
from dlm.model.result import Location
from dlm.model.site import Site


class Answer(NamedTuple):
    location: Location
    findings: list[Finding]


class Fuser:
    def __init__(self, site: Site, layout: MeasurementModel | None = None) -> None:
        """`layout` is the site's measurement model, for a caller that has it already."""
        self.site, self._layout = site, layout or site.measurement_model()

    def setting(self, evidence: Evidence) -> Setting:
        """A reference is sought at its own height, where it states one."""
        layout, places = (
            self._layout,
            (each.position for each in self.site.sources if each.id == evidence.source),
        )
        if (place := next(places, None)) and place.z is not None and not layout.space.solves(Z):
            layout = replace(layout, space=replace(layout.space, height_m=place.z).level())
        return Setting(self.site, layout, evidence)

    def estimate(self, evidence: Evidence) -> Estimate:
        return Estimate(Posterior(self.setting(evidence)))

    def too_few(self, evidence: Evidence) -> causes.Cause | None:
        """Why no position can come of it. Repeated measurements from one place count once."""
        kinds = {(link.place, link.is_range) for link in evidence.links if link.arrivals}
        count = len(kinds) + len({link.place for link in evidence.links if link.direction})
        unknowns = self._layout.space.with_limits(EMISSION, *evidence.emission_m).unknowns
        return causes.few_sensors(count, unknowns) if count < unknowns else None

    def answer(self, evidence: Evidence) -> Answer:
        if cause := self.too_few(evidence):
            return Answer(Location.missing(evidence.source, cause), [])
        return answer_of(self.estimate(evidence))


def answer_of(estimate: Estimate) -> Answer:
    cause = why_no_fix(estimate)
    if cause == causes.NOT_HEARD:
        return Answer(Location.missing(estimate.setting.evidence.source, causes.NOT_HEARD), [])
    return Answer(estimate.location(cause), list(suspects_of(estimate, cause)))
