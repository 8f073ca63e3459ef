"""`refined`: the posterior of each position, from every sensor's first arrival.

It solves the paper's cone program, restores what Stage 1 removed, weighs the rival sets of paths at each sensor
(`arrivals`), joins the sensors under several accounts of the surroundings (`accounts`, `posterior`), and reads
a position, an ellipse and a quality off the result (`summary`). docs/method.md has the equations.
"""

from dlm.methods.paper import Pick, descend
from dlm.methods.problem import Estimate, Problem
from dlm.methods.refined.arrivals import QUICK, THOROUGH, Channels
from dlm.methods.refined.posterior import Posterior
from dlm.methods.refined.summary import Summary
from dlm.methods.verdict import silent
from dlm.model.result import Location


def infer(problem: Problem, channels: Channels, source: int, pick: Pick) -> Summary:
    """Most windows are clear after a short chain; a long one settles those that are not."""
    summary = Summary(Posterior(problem, channels, source, pick, channels.arrivals(source, QUICK)))
    if summary.posterior.heard and summary.doubtful:
        summary = Summary(Posterior(problem, channels, source, pick, channels.arrivals(source, THOROUGH)))
    return summary


def report(summary: Summary, pick: Pick) -> Location:
    posterior = summary.posterior
    if not posterior.heard:
        return silent(posterior.problem.site.sources[posterior.source].id)
    return summary.location(pick.socp(posterior.problem))


def locate(problem: Problem) -> Estimate:
    picks, convergence = descend(problem)
    channels = Channels(problem)
    locations = [report(infer(problem, channels, source, pick), pick) for source, pick in enumerate(picks)]
    return Estimate(locations, convergence)
