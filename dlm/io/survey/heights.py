"""A sensor's height, from the columns of heights that a survey has."""

from collections.abc import Mapping

import numpy as np

from dlm.base.arrays import Floats
from dlm.io.survey.columns import Column

_LONGEST_POLE_M, _TALLEST_MAST_M = 5.0, 100.0
_WHOLE = ("ellipsoidal", "altitude", "elevation")  # from sea level or the ellipsoid; the first is preferred


def combined(
    found: Mapping[str, Floats], columns: Mapping[str, Column], notes: list[str], from_rover: bool
) -> Floats | None:
    """Both mappings are by a column's key. Says in `notes` what it chose, and raises `ValueError` if in doubt.

    `from_rover` says that an RTK receiver wrote the table, so that a short antenna height is its pole's.
    """
    headings = {key: each.heading for key, each in columns.items()}
    heights: dict[str, Floats] = {}
    for key, values in found.items():  # a map's points lie at zero, or repeat a field
        repeats = any(
            np.array_equal(values, heights[other]) for other in heights if "ground" not in (key, other)
        )
        if values.any() and not repeats:
            heights[key] = values
    if len(heights) < 2:
        if heights.keys() == {"ground"}:
            notes.append(
                f"the only height is {headings['ground']!r}, so the antennas are taken to have no mast"
            )
        return next(iter((heights or found).values()), None)

    def chosen(keys: list[str], why: str = "") -> Floats:
        rest = " or ".join(repr(headings[key]) for key in heights if key not in keys)
        taken = " plus ".join(repr(headings[key]) for key in keys)
        notes.append(f"the height is {taken}{f', not {rest}' * bool(rest)}{why}")
        return np.asarray(sum(heights[key] for key in keys))

    whole = [key for key in _WHOLE if key in heights]
    above = [key for key in ("antenna", "mast") if key in heights]
    if above == ["antenna"] and "ground" not in heights and (whole or "z" in heights):
        pole = heights["antenna"]
        if pole.max() <= _LONGEST_POLE_M and (from_rover or "ellipsoidal" in heights or np.ptp(pole) == 0):
            why = ", which is taken for the survey pole; if it is the sensors', head the other 'ground elevation'"
            return chosen([(whole or ["z"])[0]], why)
    if "ground" in heights and not above and "z" in heights and (heights["z"] < heights["ground"]).any():
        return chosen(["ground", "z"])
    if "ground" in heights and len(heights) == 2 and not above:
        (other,) = heights.keys() - {"ground"}
        masts = heights[other] - heights["ground"]
        if (masts >= 0).all() and (other != "z" or heights["ground"].min() > _TALLEST_MAST_M):
            return chosen([other], ", since it seems to count from the same level")
    if len(above) == 1 and ("ground" in heights or heights.keys() == {"elevation", *above}):
        return chosen(["ground" if "ground" in heights else "elevation", *above])
    if heights.keys() == {"z", "mast"} and heights["z"].min() <= _TALLEST_MAST_M:
        return chosen(["z"], "; to have them added, head the first 'ground elevation'")
    whole += ["z"] * ("z" in heights and "ellipsoidal" in heights)
    if (
        len(whole) == len(heights)
        and np.ptp([heights[key] - heights[whole[0]] for key in whole], axis=1).max() < 0.5
    ):
        return chosen([max(whole, key=lambda key: (key == "z", columns[key].plain))])
    one, other, *_ = (headings[key].strip() for key in heights)
    raise ValueError(
        f"{one!r} and {other!r} could both be z; keep one, or head them 'ground elevation' and "
        "'antenna height' to have them added"
    )
