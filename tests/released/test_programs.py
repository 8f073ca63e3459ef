"""A program written against release 0.1.0 keeps working."""

import math
import re
import runpy
import sys
from importlib import import_module

import numpy as np
import pytest

import dlm
from dlm.simulation import Scene
from tests.released import surface


def test_every_module_can_be_imported(promised):
    for name in promised["lists"]["modules"]:
        assert import_module(name) is sys.modules[name]


def test_public_names_keep_their_members_and_arguments(promised):
    names = [name for name in promised["python"] if "." not in name.partition(":")[2]]
    assert surface.broken(promised["python"], surface.python_names(names)) == []


def test_commands_keep_their_flags_and_settings(promised):
    assert surface.broken(promised["commands"], surface.commands()) == []


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda site, rate=1, more=2, *, most=3: 0, None),
        (lambda site, more=2, rate=1: 0, "f has lost: rate at 1"),
        (lambda site, rate=2: 0, "f has lost: rate=1"),
        (lambda site, rate=1, *, more: 0, "f now requires: more"),
    ],
)
def test_the_comparison_allows_only_optional_additions(later, fault):
    was, now = ({"f": surface.signature(each)} for each in (lambda site, rate=1: 0, later))
    assert surface.broken(was, now) == ([fault] if fault else [])


def test_its_example_locates_from_arrays(released, capsys):
    runpy.run_path(str(released / "client/examples/locate_arrays.py"))
    x, y = re.match(r"fix: \((.+?), (.+?)\)", capsys.readouterr().out).groups()
    assert math.dist((float(x), float(y)), (-12, 25)) < 2


def test_its_example_locates_from_its_recordings(released, capsys, monkeypatch):
    folder = released / "recordings"
    monkeypatch.setattr(sys, "argv", ["", str(folder / "site.toml"), *map(str, folder.glob("*.sigmf-meta"))])

    runpy.run_path(str(released / "client/examples/read_recordings.py"))

    truth = [line.split(",") for line in (folder / "truth.csv").read_text().splitlines()[1:]]
    found = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [row[:3] for row in found] == [[*row[:2], "fix"] for row in truth]
    np.testing.assert_allclose(
        np.array(found)[:, 3:].astype(float), np.array(truth)[:, 2:4].astype(float), 0, 5e-5
    )


def test_the_calls_in_its_manual_work(promised):
    site, seen = Scene(channel="none", blocked=0, snr_db=40).trial(np.random.default_rng(1))
    localizer, history = dlm.Localizer(site), dlm.ClockHistory()
    captures = [
        localizer.clean(name, row) for name, row in zip(localizer.site.sensor_ids, seen.samples, strict=True)
    ]
    for method in promised["python"]["dlm:METHODS"]["offers"]:
        result = localizer.fuse(captures, method=method, solver="native", clock_readings=history.readings)
        history.add(result)
        assert math.dist((result.locations[0].x, result.locations[0].y), (20, 30)) < 2
    assert [each.source for each in localizer.explain(captures).sources] == ["ue1"]
    assert (
        0.1 < import_module("dlm.bounds").rms_bound_m(site, seen.positions[0], snr=1000, los=seen.los[0]) < 1
    )
