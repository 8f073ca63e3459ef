"""What windows from too few places can still teach: that most of them fit no position.

They cannot tell which clock is off. But where most arrivals disagree, the few that agree do so by chance. Nothing
is corrected, and a window in which many links agree is still a fix.
"""

from collections.abc import Sequence

import numpy as np

from dlm.errors import CalibrationError
from dlm.evidence import Evidence
from dlm.fusion.fuser import Fuser
from dlm.fusion.quality import misfit_chances, why_no_fix
from dlm.learning.learner import kinds_of, named
from dlm.learning.surroundings import fault_odds
from dlm.learning.training import Training
from dlm.model.learned import Learned
from dlm.model.site import Site


def with_misfits(site: Site, windows: Sequence[Evidence]) -> Site | None:
    """None unless most windows are no fix, and most seem to have gross errors."""
    try:
        estimates = Training(site, windows, [None] * len(windows)).estimates
    except CalibrationError:
        return None
    before, after = np.transpose([misfit_chances(each) for each in estimates])
    if not before.all() or 2 * sum(why_no_fix(each) is None for each in estimates) >= len(estimates):
        return None
    odds = fault_odds(after / (1 + 1e-9 - after) * (1 - before) / before, float(before.mean()))
    if odds < 1:
        return None
    shared = Fuser(site).setting(estimates[0].setting.evidence).shared
    learned = Learned(
        state="",
        windows=len(estimates),
        kinds=kinds_of(estimates),
        misfit_odds=float(f"{odds:.2g}"),
        shared=shared,
    )
    return named(site.model_copy(update={"learned": learned}))
