"""Site files and evaluation files of earlier releases open whole."""

import csv
import json
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import dlm
from dlm.cli import main

SITES = ("plain", "surveyed", "srs", "every-key")
LATER_SITES = ("arrays", "bursts")


def rounded(text):
    """JSON, apart from the last digits, in which projections differ between machines."""
    return json.loads(text, parse_float=lambda number: float(f"{float(number):.7g}"))


@pytest.mark.parametrize("name", SITES + LATER_SITES)
@pytest.mark.parametrize("ending", ["toml", "json"])
def test_a_site_opens_whole_and_gains_no_key(released, name, ending):
    folder = released / "sites" if name in SITES else Path(__file__).with_name("b73817e") / "sites"
    site = dlm.Site.load(folder / f"{name}.{ending}")

    assert rounded(site.model_dump_json()) == rounded((folder / f"{name}.json").read_bytes())
    assert tomllib.loads(site.to_toml()) == tomllib.loads((folder / f"{name}.toml").read_text("utf-8"))


@pytest.mark.parametrize("name", SITES)
def test_its_waveforms_are_the_same_signals(released, name):
    site = dlm.Site.load(released / "sites" / f"{name}.toml")
    with np.load(released / "sites/waveforms.npz") as waves:
        np.testing.assert_allclose(
            [each.delayed(1e-7, 64)[0] for each in site.waveforms()], waves[name], 0, 1e-9
        )


def test_its_data_sets_give_tables_with_its_columns_in_their_places(released, tmp_path, monkeypatch):
    folder = released / "evaluation"
    files = "--paths", folder / "traced.npz", "--captures", folder / "measured.npz"
    options = "--trials", 2, "--method", "refined", "--jobs", 1, "--out", tmp_path
    monkeypatch.setattr(sys, "argv", ["dlm", "evaluate", *map(str, (*files, *options))])

    with pytest.raises(SystemExit) as stop:
        main()

    assert not stop.value.code
    for path in folder.glob("*.csv"):
        was, now = (list(csv.reader(each.read_text().splitlines())) for each in (path, tmp_path / path.name))
        assert now[0][: len(was[0])] == was[0]
        assert [row[:3] for row in now] == [row[:3] for row in was]
        if "within_10m" in was[0]:
            assert {row[was[0].index("within_10m")] for row in now[1:]} == {"1"}
    for path in folder.glob("*.json"):
        was, now = (json.loads(each.read_text()) for each in (path, tmp_path / path.name))
        assert now.items() >= (was | {key: now[key] for key in ("release", "format_version")}).items()
