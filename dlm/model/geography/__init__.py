"""Places on the earth (WGS84), and the local frame in metres that the method works in."""

from dlm.model.geography.origin import Origin
from dlm.model.geography.places import Place, Position, Sensor

__all__ = ["Origin", "Place", "Position", "Sensor"]
