"""When a link's first path arrived."""

from typing import NamedTuple

from dlm.base.arrays import Floats


class Arrival(NamedTuple):
    """p(what was received | a first path at a node, of a level) times the level's chance and the node's width.

    That sums to 1. In evidence, times are lengths in metres; the front end's kernels count them in knots.
    """

    node_map: Floats  # the nodes, as `dlm.kernels.arrivals.node_map` lays them out
    mass: Floats  # (levels, nodes)
    variances: Floats  # of the levels, over the noise
    absent: float  # p(what was received | no path) on the same scale, for each unit of length
    median: float
    spread: float
    one_path: bool = False  # later paths were not weighed

    def scaled(self, unit: float) -> "Arrival":
        """With each length multiplied by `unit`."""
        return self._replace(
            node_map=self.node_map * (unit, unit, 1, 1, 1),
            absent=self.absent / unit,
            median=self.median * unit,
            spread=self.spread * unit,
        )
