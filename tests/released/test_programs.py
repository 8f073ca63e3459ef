"""A program written against release 0.1.0 keeps working."""

import math
import re
import runpy

from tests.released import surface


def test_commands_keep_their_flags_and_settings(promised):
    assert surface.broken(promised["commands"], surface.commands()) == []


def test_its_example_locates_from_arrays(released, capsys):
    runpy.run_path(str(released / "client/examples/locate_arrays.py"))
    x, y = re.match(r"fix: \((.+?), (.+?)\)", capsys.readouterr().out).groups()
    assert math.dist((float(x), float(y)), (-12, 25)) < 2
