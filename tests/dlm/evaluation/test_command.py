import csv
import json
import sys

import pytest

from dlm.cli import main


@pytest.fixture
def evaluate(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["dlm", "evaluate", "--jobs", "1", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return call


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_files_give_tables_and_plots_under_safe_names(evaluate, paths, captures, save, tmp_path):
    files = "--paths", save(paths, "=my [b]town.npz"), "--captures", save(captures, "flat.npz")

    status, printed, progress = evaluate(*files, "--method", "dlm,toa-mf", "--trials", 4, "--seed", 5)

    out = tmp_path / "evaluation"
    assert status == 0
    assert "3+ direct paths" in printed
    assert "9 of 9 trials" in progress
    assert sorted(path.name for path in out.glob("*.png")) == ["flat.png", "my_b_town.png"]
    assert json.loads((out / "flat.json").read_text())["seed"] == 5
    summary = read(out / "my_b_town.csv")
    assert [(row["method"], row["outcomes"]) for row in summary[2:]] == [("dlm", "4"), ("toa-mf", "4")]
    assert float(summary[2]["within_10m_low"]) < float(summary[2]["within_10m"]) == 1
    assert [row["true_x"] for row in read(out / "flat.trials.csv")] == ["20", "-25", "10"] * 2


def test_parameters_reach_the_site_and_are_written_down(evaluate, captures, save, tmp_path):
    options = "--captures", save(captures, "flat.npz"), "--method", "refined"
    evaluate(*options, "--out", "plain")
    evaluate(*options, "--out", "set", "--parameter", "range_error_m=5", "--parameter", "mdl_penalty = 2")

    plain, changed = (read(tmp_path / name / "flat.trials.csv") for name in ("plain", "set"))
    assert [row["x"] for row in plain] != [row["x"] for row in changed]
    written = json.loads((tmp_path / "set/flat.json").read_text())
    assert written["parameters"] == {"range_error_m": 5, "mdl_penalty": 2}


def test_a_researchers_file_is_given_as_a_module_or_a_path(evaluate, save, tmp_path):
    (tmp_path / "mine.py").write_text("def locate(site, reports):\n    return reports[0].range_m, 4\n")
    data = {"ranges": [[1, 5, 5]] * 2, "sensor_pos": [(0, 0), (9, 0), (0, 9)], "truth": [(1, 1)] * 2}
    status, printed, _ = evaluate("--reports", save(data), "--method", "mine:locate,mine.py:locate")
    assert status == 0 and "mine:locate" in printed
    assert [row["median_m"] for row in read(tmp_path / "evaluation/data.csv")] == ["3", "3"]


def test_the_list_names_the_papers_experiments(evaluate):
    status, printed, _ = evaluate("--list")
    assert status == 0
    assert {"v-sweep", "snr", "errors", "delay-spread", "refinement", "sources"} <= set(printed.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("delay_spread", "did you mean 'delay-spread'"),
        ("snr --method dml", "did you mean 'dlm'"),
        ("snr --parameter range_eror_m=1", "did you mean 'range_error_m'"),
        ("snr --parameter los_margin=2", "los_margin: Input should be less than 1"),
        ("snr --parameter los_margin", "expected NAME=VALUE"),
        ("snr --trials 0", "--trials"),
        ("snr --snr-db 10", "only to files"),
        ("--paths absent.npz", "absent.npz"),
        ("--captures snr.npz", "the array 'x' is missing"),
        ("snr --paths snr.npz", "both write snr.csv"),
        ("snr --out snr.npz", "is a file"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(evaluate, paths, save, tmp_path, arguments, message):
    save(paths, "snr.npz")
    status, _, error = evaluate(*arguments.split())
    assert status != 0
    assert message in error
    assert error.count("\n") == 1
    assert not (tmp_path / "evaluation").exists()
