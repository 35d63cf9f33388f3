"""Patterns, and what they are measured against."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.markets import simulated_home
from support.order_log import flow_of
from tickloom.features.anomaly.participants import ParticipantTotals
from tickloom.features.anomaly.patterns.compute import stream_patterns
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.lake.codes import Flag
from tickloom.studies.anomaly.tables import hours_of
from tickloom.tables.stored import stored_partitions
from tickloom.workspace import Workspace

SECOND = 10**9
MINUTE = 60 * SECOND
ALL_DAY = Hours((0, 400 * MINUTE))
# The usual order is 10, the usual spread 10, and nothing moves.
CALM = [(0, "add", "buy", 1, 995, 10), (0, "add", "sell", 2, 1005, 10), (1, "add", "buy", 3, 990, 10)]


def patterns(rows, hours=ALL_DAY, **options):
    return pl.concat(stream_patterns(flow_of(sorted(rows, key=lambda row: row[0]), **options), hours))


def spoof(owner=None, filled=None):
    return [
        (30_000, "add", "buy", 10, 992, 480, 0, owner),
        (30_100, "add", "sell", 11, 1004, 20, 0, filled),
        (30_900, "execute", "sell", 11, 1004, 20),
        (31_200, "cancel", "buy", 10, 992, 480),
    ]


def test_a_spoof_behind_the_best_price_by_hand():
    (row,) = patterns([*CALM, *spoof()]).filter(scenario="withdrawal").to_dicts()
    expected = {"count": 1, "relative_size": 48, "seconds": 1.2, "opposite_size": 2, "wait_seconds": 0.3}
    expected |= {"order_gap_seconds": 0.1, "distance": 3 / 15, "own_fill": 0, "hit_size": 0}
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_trades_of_no_size_do_not_set_the_usual_size():
    empty_trade = (5, "trade", "sell", None, 1005, 0)
    pushes = patterns([*CALM, empty_trade, (30_000, "trade", "sell", None, 1005, 500)]).filter(scenario="push")
    assert pushes["relative_size"].unique().to_list() == [500 / (2 * 10)]  # the usual order stands in
    assert pushes["strength"].is_finite().all()
    later = [(21_000 + ms, *rest) for ms, *rest in CALM]
    assert patterns([empty_trade, *later, (23_000, "cancel", "buy", 3, 990, 10)]).is_empty()


def test_the_same_partys_fill_makes_a_spoof_stronger_and_anothers_is_no_bait():
    def strength(filled):
        return patterns([*CALM, *spoof("red", filled)]).filter(scenario="withdrawal")["strength"].item()

    unbaited = patterns([*CALM, *spoof()[::3]])["strength"].item()
    assert strength("red") > 1.5 * strength(None) > 3 * unbaited
    assert strength("blue") == unbaited


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)])
def test_layers_are_one_stack_whichever_is_cancelled_first(order):
    adds = [(30_000 + 20 * layer, "add", "sell", 10 + layer, 1006 + layer, 100) for layer in range(4)]
    cancels = [(31_000 + at, "cancel", "sell", 10 + layer, 1006 + layer, 100) for at, layer in enumerate(order)]
    last = patterns([*CALM, *adds, *cancels]).filter(scenario="stack").row(-1, named=True)
    assert (last["count"], last["levels"], last["relative_size"]) == (4, 4, 40)


def test_an_order_that_is_priced_anew_is_no_stack():
    moves = [(30_000 + 100 * step, "modify", None, 10, 1006 + step, 100) for step in range(1, 6)]
    found = patterns([*CALM, (30_000, "add", "sell", 10, 1006, 100), *moves])
    assert found["scenario"].unique().to_list() == ["withdrawal"]
    assert found["count"].max() == 1


@pytest.mark.parametrize("batch_rows", [1, 1000])
@pytest.mark.parametrize(
    ("again", "replaced"),
    [
        ((31_290, "add", "buy", 12, 993, 480), 1),
        ((31_310, "add", "buy", 12, 993, 480), 0),
        ((31_290, "add", "buy", 12, 993, 470), 0),
        ((31_290, "add", "sell", 12, 1020, 480), 0),
        ((31_290, "add", "buy", 12, 993, 480, 0, "blue"), 0),
    ],
)
def test_an_order_is_replaced_by_one_of_its_size_side_and_owner_within_a_tenth_of_a_second(again, replaced, batch_rows):
    rows = [*CALM, *spoof(), (31_210, "add", "buy", 13, 990, 10), again]
    (row,) = patterns(rows, batch_rows=batch_rows).filter(scenario="withdrawal").cast({"ts": pl.Int64}).to_dicts()
    assert row["replaced"] == replaced
    assert row["ts"] == 31_300 * 10**6


def test_one_add_replaces_one_layer():
    adds = [(30_000, "add", "sell", 10 + layer, 1006 + layer, 100) for layer in range(4)]
    cancels = [(31_000, "cancel", "sell", 10 + layer, 1006 + layer, 100) for layer in range(4)]
    found = patterns([*CALM, *adds, *cancels, (31_010, "add", "sell", 20, 1006, 100)])
    assert found.filter(count=4)["replaced"].unique().to_list() == [0.25]


@pytest.mark.parametrize("sizes", [(100, 200, 300, 400), (400, 300, 200, 100)])
def test_a_ladder_is_replaced_in_whichever_order_it_comes_back(sizes):
    adds = [(30_000, "add", "sell", 10 + layer, 1006 + layer, 100 * layer) for layer in range(1, 5)]
    cancels = [(31_000, "cancel", *add[2:]) for add in adds]
    again = [(31_010, "add", "sell", 20 + at, 1010, size) for at, size in enumerate(sizes)]
    assert patterns([*CALM, *adds, *cancels, *again]).filter(count=4)["replaced"].unique().to_list() == [1]


def test_a_spoof_that_is_cancelled_just_before_the_close_counts():
    assert patterns([*CALM, *spoof()], Hours((0, 31_201 * 10**6)))["scenario"].to_list() == ["withdrawal"]
    assert patterns([*CALM, *spoof()], Hours((0, 31_200 * 10**6))).is_empty()


def test_a_later_cancel_changes_no_earlier_flip():
    rows = [*CALM, (30_000, "add", "buy", 10, 995, 10**6), (30_500, "cancel", "buy", 10, 995, 10**6)]
    rows += [(30_501 + step, "trade", "buy", None, 995, int(10 * 2.1**step)) for step in range(14)]
    later = [(35_000, "add", "buy", 11, 995, 500), (35_500, "cancel", "buy", 11, 995, 500)]
    flips = patterns(rows).filter(scenario="flip")
    assert flips.height > 8
    assert_frame_equal(patterns(rows + later).filter(scenario="flip"), flips)


def test_a_flip_is_a_cancel_and_at_once_the_other_side():
    rows = [*CALM, (30_000, "add", "buy", 10, 995, 500), (30_500, "cancel", "buy", 10, 995, 500)]
    flip = patterns([*rows, (30_502, "execute", "buy", 1, 995, 10)]).filter(scenario="flip").row(0, named=True)
    assert (flip["relative_size"], flip["opposite_size"], flip["wait_seconds"]) == (50, 1, 0.002)
    assert "flip" not in patterns([*rows, (32_000, "execute", "buy", 1, 995, 10)])["scenario"]


def test_a_push_within_a_wide_spread_moves_the_price_from_its_first_trade():
    trades = [(30_000 + 100 * step, "trade", None, None, 1001 + step, 30) for step in range(3)]
    moved = patterns([*CALM, *trades]).filter(scenario="push")["move_bps"]
    assert moved.min() == 0
    assert moved.max() == pytest.approx(1e4 * 2 / 1001)


def test_a_spread_that_widens_and_closes_again_is_no_jump():
    def quotes(*tops):
        sides = list(enumerate(("buy", "sell")))
        return [(ms, "quote", side, None, top[at], 5) for ms, *top in tops for at, side in sides]

    calm = quotes((0, 995, 1005), (1, 995, 1005))
    options = {"content": ("quotes",), "depth": 1}
    assert patterns(calm + quotes((30_000, 500, 1005), (31_000, 995, 1005)), **options).is_empty()
    risen = patterns(calm + quotes((30_000, 1000, 1055), (31_000, 1045, 1055)), **options)
    assert risen["move_bps"].max() == pytest.approx(1e4 * 40 / 1005)


def test_loops_are_found_with_oneself_back_and_forth_and_round_a_ring_of_like_sizes():
    def trade(second, seller, buyer, size):
        ms = 1000 * second
        return [
            (ms, "trade", None, None, 100, size, Flag.UNSETTLED),
            (ms, "note", "buy", None, 100, size, Flag.UNSETTLED | Flag.SAME_ROW, buyer),
            (ms, "note", "sell", None, 100, size, Flag.SAME_ROW, seller),
        ]

    trades = [(1, "a", "a", 5), (2, "b", "c", 50), (3, "c", "b", 48), (4, "d", "e", 20), (5, "e", "f", 20)]
    trades += [(6, "f", "d", 90), (7, "f", "d", 21), (8, "x", "y", 7), (4000, "y", "x", 7)]
    found = patterns([row for one in trades for row in trade(*one)], content=("trades",))
    assert found["participants"].to_list() == [["a"], ["b", "c"], ["d", "e", "f"]]
    assert found["start_ts"].cast(pl.Int64).to_list() == [SECOND, 2 * SECOND, 4 * SECOND]


def test_a_participants_day_by_hand():
    rows = [
        (1, "add", "buy", 1, 100, 30, 0, "red"),
        (2, "add", "buy", 2, 99, 10, 0, "red"),
        (3, "cancel", "buy", 2, 99, 10),
        (4, "execute", "buy", 1, 100, 10, Flag.UNSETTLED),
        (4, "note", "sell", None, 100, 10, Flag.SAME_ROW, "red"),
        (9, "execute", "buy", 1, 100, 15, Flag.UNSETTLED),
        (9, "note", "sell", None, 100, 15, Flag.SAME_ROW, "blue"),
        (10, "trade", None, None, 100, 5),
    ]
    totals = ParticipantTotals((8 * 10**6, SECOND), 0)
    for moves in flow_of(rows).moves():
        totals.add(moves)
    days = totals.table()
    assert days.rows() == [("blue", 0, 0, 1, 0, 0, 0, 15, -15, 0.75), ("red", 2, 1, 2, 1, 1, 25, 10, 15, 0.75)]


def test_the_parts_of_a_day_are_shorter_near_its_ends():
    hours = Hours((0, 390 * MINUTE), [(120 * MINUTE, 200 * MINUTE)], close=(385 * MINUTE, 390 * MINUTE))
    minutes = np.array([0, 3, 7, 20, 45, 70, 201, 210, 365, 381, 386, 389])
    assert hours.time_of_day(minutes * MINUTE).tolist() == [0, 2, 5, 10, 30, 60, 5, 180, -30, -10, -5, -2]
    assert sum(hours.by_time_of_day(hours.session).values()) == pytest.approx(310 / 60)


def test_batches_change_nothing_and_later_events_change_nothing_earlier(tmp_path):
    home, raw = simulated_home(tmp_path, days=1, symbols=1)
    home.ok("ingest", raw)
    (stored,) = stored_partitions(Workspace.open(home.path))
    flow = stored.flow()
    events = pl.concat(flow.frames())
    cut = events["ts"][events.height // 2]
    early_events = events.filter(pl.col("ts") <= cut)
    whole = pl.concat(stream_patterns(flow, hours_of(stored)))
    early = pl.concat(stream_patterns(replace(flow, frames=lambda: early_events.iter_slices(3001)), hours_of(stored)))
    assert early["scenario"].n_unique() >= 5
    assert_frame_equal(early.filter(pl.col("ts") <= cut), whole.filter(pl.col("ts") <= cut))
