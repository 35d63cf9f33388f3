"""A venue with more symbols than the spoofing study learns from."""

import datetime
import shutil
from types import SimpleNamespace

from support.home import Home
from tickloom.lake.partition import Partition
from tickloom.settings import SpoofingSettings
from tickloom.studies.spoofing.days import SymbolDay, VenueDays

FORECASTS = "SELECT ts, side, risk, rtsp, decayed_counts, label, trained_until FROM predictions_spoofing"


def test_symbols_that_are_not_learned_from_get_the_forecasts_of_the_same_folds(tmp_path, raw):
    """Four symbols have the same events. Two are learned from, as they would be in a lake of their own."""
    home = Home(tmp_path / "market", '[spoofing]\nlabels = "rule"\nretrain_minutes = 60\nmax_symbols = 2')
    home.ok("simulate", "--symbols", 1, "--days", 1, "--events", 30_000, "--out", raw / "SIM_A")
    symbols = ["SIM_A", "SIM_B", "SIM_C", "SIM_D"]
    for symbol in symbols[1:]:
        (raw / symbol).mkdir()
        for path in (raw / "SIM_A").glob("SIM_A_*"):
            shutil.copy(path, raw / symbol / path.name.replace("SIM_A", symbol))
    home.ok("ingest", raw)
    trained = home.call("train", "spoofing")
    assert "2 of 4 symbols" in trained.out
    (model,) = home.ok("train", "spoofing")["spoofing"]["models"]
    assert model["status"] == "unchanged"
    assert len(model["by_symbol"]) == 2

    pair = Home(tmp_path / "pair", '[spoofing]\nlabels = "rule"\nretrain_minutes = 60')
    pair.ok("ingest", *(raw / symbol for symbol in model["by_symbol"]))
    assert pair.ok("train", "spoofing")["spoofing"]["models"][0]["evaluation"] == model["evaluation"]
    expected = pair.rows(f"{FORECASTS} WHERE symbol = '{min(model['by_symbol'])}' ORDER BY ts, side")
    assert len(expected) > 1000
    for symbol in symbols:
        assert home.rows(f"{FORECASTS} WHERE symbol = '{symbol}' ORDER BY ts, side") == expected
    assert home.value("SELECT count(DISTINCT symbol) FROM drift_spoofing") == 4
    home.ok("report")


def test_the_draw_heeds_only_earlier_verdicts_and_the_drawn_get_their_share_of_the_alerts():
    date = datetime.date(2024, 3, 4)

    def venue(decided_ts):
        verdict = SimpleNamespace(decided_ts=decided_ts)
        days = []
        for symbol in "ABCDEF":
            info = SimpleNamespace(first_ts=0, last_ts=300)
            stored = SimpleNamespace(partition=Partition("X", symbol, date), info=info)
            days.append(SymbolDay(stored, True, (100, 200), "", [verdict] if symbol == "A" and decided_ts else []))
        return VenueDays("X", "verdicts", SpoofingSettings(max_symbols=2, alerts_per_day=30), days, [], [], {})

    def drawn(decided_ts):
        return [day.symbol for day in venue(decided_ts).window(date)]

    assert "A" not in drawn(None)
    assert drawn(150) == drawn(None)
    assert "A" in drawn(50)
    assert venue(None).settings_at(150, date).alerts_per_day == 10
