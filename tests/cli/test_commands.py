import subprocess
import sys

import pytest

from tickloom.workspace import Workspace


@pytest.mark.parametrize("arguments", [["--help"], ["sql", "SELECT count(*) FROM events"]])
def test_light_commands_import_nothing_heavy_and_write_nothing(tmp_path, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "tickloom", *arguments]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in log.splitlines()}
    assert "tickloom" in imported
    assert not imported & {"prefect", "dask", "distributed", "mlflow", "torch", "numba", "sklearn"}
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["frobnicate"], "invalid choice"),
        (["ingest"], "required: PATH"),
        (["ingest", "x", "--feed", "lobstr"], "did you mean 'lobster'?"),
        (["ingest", "x", "--tz", "America/NewYork"], "did you mean 'America/New_York'?"),
        (["ingest", "x", "--date", "21/06/2012"], "is not a date such as"),
        (["ingest", "x", "--encoding", "zip"], "is not a text encoding"),
        (["build", "--every", "often"], "is not a duration"),
        (["build", "--depth", "0"], "is not a whole number of 1 or more"),
        (["build", "--depth", "99999"], "less than or equal to 10000"),
        (["train", "spofing"], "did you mean 'spoofing'?"),
        (["run", "--study", "nothing"], "unknown study 'nothing'"),
    ],
)
def test_a_wrong_call_exits_with_2(home, arguments, complaint):
    result = home.call(*arguments)
    assert result.code == 2
    assert result.out == ""
    assert complaint in result.err


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ("[spofing]", "unknown key 'spofing'; did you mean 'spoofing'?"),
        ("[spoofing.rule]\nmax_tick = 3", "spoofing.rule: unknown key 'max_tick'; did you mean 'max_ticks'?"),
        ("[spoofing]\nretrain_minutes = 15", "spoofing.retrain_minutes: Input should be 10, 30 or 60, not 15"),
        ("[venues.X]\ntz = 'Mars'", "venues.X.tz: unknown time zone 'Mars'"),
        ("[books\n", "line 3"),
    ],
)
def test_wrong_settings_name_the_file_the_key_and_the_cause(home, settings, complaint):
    home.configure(settings)
    result = home.call("status")
    assert result.code == 2
    assert "tickloom.toml: " in result.err
    assert complaint in result.err


def test_the_workspace_is_the_flag_else_the_variable_else_a_local_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Workspace.open().home == tmp_path / "tickloom-data"
    monkeypatch.setenv("TICKLOOM_HOME", "variable")
    assert Workspace.open().home.name == "variable"
    assert Workspace.open("flag").home.name == "flag"


def test_a_report_of_an_empty_workspace_says_so(home):
    home.ok("report")
    assert "The lake is empty" in (home.path / "reports" / "report.html").read_text()
