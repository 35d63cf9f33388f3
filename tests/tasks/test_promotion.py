"""A lagger's model over several nights. On some days the lagger does not follow."""

import pytest

from support.home import Home

NAME = "leadlag-SIM_LEAD-SIM_LA-SIM_FOLLOW-SIM_LA"
SETTINGS = '[leadlag]\npairs = [["SIM_LEAD:SIM_LA", "SIM_FOLLOW:SIM_LA"]]\ntrain_days = 1\nlags = 2\n'


def night(home, day, *, is_mirrored=False):
    """A mirrored lagger falls when its leader rises."""
    folder = home.path.parent / f"raw{day}"
    home.ok(
        "simulate",
        "--feed",
        "venues",
        "--symbols",
        1,
        "--days",
        1,
        "--events",
        4000,
        "--start",
        f"2024-03-{day:02}",
        "--out",
        folder,
    )
    (quotes,) = folder.glob("*quotes.csv")
    rows = [line.split(",") for line in quotes.read_text().splitlines()]
    for row in rows:
        if is_mirrored and row[5] == "FOLLOW":
            row[1], row[3] = (f"{100 - float(row[at]):.2f}" for at in (3, 1))
    quotes.write_text("".join(f"{','.join(row)}\n" for row in rows))
    home.ok("ingest", quotes)
    return folder


def aliases(home):
    return {alias: int(version) for alias, version in home.store().get_registered_model(NAME).aliases.items()}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("promotion") / "home", SETTINGS)
    night(home, 4)
    home.history = []
    for day, is_mirrored in ((5, False), (6, True), (7, False), (8, True), (11, True)):
        night(home, day, is_mirrored=is_mirrored)
        home.ok("train", "leadlag")
        home.history.append(aliases(home))
    return home


def test_a_challenger_must_win_on_data_that_neither_has_seen(home):
    assert [(versions["challenger"], versions["champion"]) for versions in home.history] == [
        (1, 1),
        (2, 1),
        (3, 1),
        (4, 1),
        (5, 4),
    ]
    trials = home.rows(
        "SELECT challenger, decision, day(start_ts), challenger_score > champion_score, "
        "challenger_score > baseline_score FROM promotions WHERE basis = 'later data'"
    )
    # The third is no worse than the champion on the 8th, but then neither is of any use.
    assert trials[0] == (2, "kept", 7, False, False)
    assert trials[1][:3] == (3, "kept", 8)
    assert trials[2] == (4, "promoted", 11, True, True)
    tags = home.store().get_model_version(NAME, "4").tags
    assert tags["decision"] == "promoted"
    assert "beside the champion" in tags["reason"]
    assert len(tags["code_fingerprint"]) == 32


def test_nothing_is_decided_twice_and_the_champion_scores_until_it_is_rolled_back(home):
    assert home.ok("train", "leadlag")["leadlag"]["decisions"] == []
    for day, version in ((12, 4), (13, 1)):
        night(home, day)
        home.ok("score", "leadlag")
        assert home.rows(f"SELECT DISTINCT model_version, method FROM predictions_leadlag WHERE day(date) = {day}") == [
            (version, "registered")
        ]
        result = home.call("rollback", "leadlag")
    assert result.code == 1
    assert "had no earlier champion" in result.err
    assert aliases(home)["champion"] == 1
    assert home.call("rollback", NAME, "--to", 9).code == 1
    assert (
        home.ok("rollback", NAME, "--to", 3)["rollback"]["champion"] == home.ok("status")["models"][0]["champion"] == 3
    )
