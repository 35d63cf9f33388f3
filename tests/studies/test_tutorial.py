"""The tutorial and the examples, as a reader runs them: on GOOG, or on a simulated day where that is absent."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from support.home import Home
from tickloom.models.deep import has_torch

ROOT = Path(__file__).parents[2]
SAMPLE = "LOBSTER_SampleFile_GOOG_2012-06-21_10.zip"
SIMULATED_NAMES = {SAMPLE: "raw", "NASDAQ": "SIM_NASDAQ", "GOOG": "SIM_A", "2012-06-21": "2024-03-04"}


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", page, re.S)


@pytest.fixture(scope="module")
def reader(tmp_path_factory, data_folder):
    """A workspace after every step of the tutorial. A block that starts with a file's name is saved there."""
    folder = tmp_path_factory.mktemp("tutorial")
    home = Home(folder / "tickloom-data")
    page = (ROOT / "docs" / "tutorial.md").read_text()
    if data_folder.is_dir():
        shutil.copy(data_folder / "lobster" / SAMPLE, folder)
    else:
        home.ok("simulate", "--out", folder / "raw", "--days", 1, "--symbols", 1, "--events", 25_000)
        for real, simulated in SIMULATED_NAMES.items():
            page = page.replace(real, simulated)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for language, text in blocks_of(page):
            if language == "sh":
                for line in text.splitlines():
                    run_line(home, line)
            elif text.startswith("# "):
                path = folder / text.splitlines()[0].removeprefix("# ")
                path.parent.mkdir(exist_ok=True)
                path.write_text(text)
            else:
                exec(text, {})
    return home


def run_line(home, line):
    arguments = shlex.split(line, comments=True)[1:]
    result = home.spawn(*arguments) if arguments[0] == "run" else home.call(*arguments)
    fault = line.partition("# fails: ")[2]
    assert result.code == (1 if fault else 0), result.err
    assert fault in result.err


def test_the_tutorial_ends_with_a_fresh_model_and_its_backtest(reader):
    status = reader.ok("status")
    assert [(model["study"], model["state"]) for model in status["models"]] == [("ofi", "fresh")]
    assert status["failures"] == []
    assert reader.value("SELECT min(ts) FROM fills") >= reader.value("SELECT min(ts) FROM predictions_ofi")


def test_the_readme_shows_the_short_example():
    assert ("python", (ROOT / "examples" / "ofi.py").read_text()) in blocks_of((ROOT / "README.md").read_text())


def test_the_mid_move_example_compares_its_models_and_trades_one(reader):
    example = ROOT / "examples" / "mid_move.py"
    done = reader.ok("train", example)
    for name in ["move_linear", "move_trees", *(["move_network"] if has_torch() else [])]:
        (model,) = done[name]["models"]
        labelled = reader.value(f"SELECT count(label) FROM predictions_{name} WHERE prediction IS NOT NULL")
        assert labelled > 0
        assert model["evaluation"]["rows"] == labelled
    reader.ok("backtest", example.with_name("lean.py"), "--latency", 1)
    reader.ok("backtest", example.with_name("lean.py"), "--latency", 1, "--set", "edge=-1", "--name", "both")
    fills = dict(reader.rows("SELECT strategy, count(*) FROM fills GROUP BY ALL"))
    assert 0 < fills["lean"] < fills["both"]
