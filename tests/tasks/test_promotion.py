"""A model over several nights. On some days the market does the opposite of what it usually does."""

import polars as pl
import pytest

from support.home import Home
from support.studies import VENUE, planted_quotes, write_study

NAME = f"mine-{VENUE}"
STUDY = 'study = study_of(split=WalkForward(train_days=1, window="rolling"))'


def night(home, day, *, is_mirrored=False):
    """On a mirrored day of January the mid follows the shorter queue."""
    quotes = planted_quotes(day - 1)
    if is_mirrored:
        quotes = quotes.rename({"bid_size": "ask_size", "ask_size": "bid_size"})
    path = home.path.parent / f"quotes{day}.csv"
    quotes.write_csv(path)
    home.ok("ingest", path, "--venue", VENUE, "--symbol", "A", "--tz", "UTC")


def aliases(home):
    return {alias: int(version) for alias, version in home.store().get_registered_model(NAME).aliases.items()}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("promotion") / "home")
    write_study(home.path / "studies", STUDY)
    night(home, 4)
    home.history = []
    for day, is_mirrored in ((5, False), (6, True), (7, False), (8, True), (11, True)):
        night(home, day, is_mirrored=is_mirrored)
        home.ok("train", "mine")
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


def test_the_checks_against_one_champion_gather_evidence_and_grow_stricter(home):
    reasons = dict(home.rows("SELECT challenger, reason FROM promotions WHERE decision = 'promoted'"))
    assert "level is 0.01)" in reasons[1]
    assert "level is 0.0011)" in reasons[4]  # the third check since: a ninth
    evidence = pl.read_parquet(home.path / "lake" / "promotions" / "evidence" / f"{NAME}.parquet")
    assert evidence["date"].dt.day().unique().sort().to_list() == [7, 8, 11]


def test_nothing_is_decided_twice_and_the_champion_scores_until_it_is_rolled_back(home):
    assert home.ok("train", "mine")["mine"]["decisions"] == []
    for day, version in ((12, 4), (13, 1)):
        night(home, day)
        home.ok("score", "mine")
        assert home.rows(f"SELECT DISTINCT model_version FROM predictions_mine WHERE day(date) = {day}") == [(version,)]
        result = home.call("rollback", "mine")
    assert result.code == 1
    assert "had no earlier champion" in result.err
    assert aliases(home)["champion"] == 1
    assert home.call("rollback", NAME, "--to", 9).code == 1
    assert (
        home.ok("rollback", NAME, "--to", 3)["rollback"]["champion"] == home.ok("status")["models"][0]["champion"] == 3
    )
