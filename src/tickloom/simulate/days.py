"""Simulate a trading day and write its raw files."""

import datetime
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from tickloom.compiled import Ints
from tickloom.lake.atomic import replacing
from tickloom.simulate import engine, formats
from tickloom.simulate.crosslisted import write_crosslisted
from tickloom.simulate.followers import write_followers
from tickloom.simulate.fx import write_fx
from tickloom.simulate.plan import Plan
from tickloom.venues import DAY, HOUR, KNOWN_VENUES, MINUTE, SECOND

_VENUES = {"lobster": KNOWN_VENUES["NASDAQ"], "moex": KNOWN_VENUES["MOEX"]}
_WITHOUT_SPOOFERS = {"venues": write_followers, "crosslisted": write_crosslisted, "fx": write_fx}
_BUFFER_VALUES = 4_000_000
_SLICE_ROWS = 500_000


class _SymbolDay:
    """One symbol's market on one day. Its seed does not depend on what else is simulated."""

    def __init__(self, plan: Plan, number: int, day: datetime.date) -> None:
        venue = _VENUES[plan.feed]
        opens, closes = venue.session(day)
        assert venue.open is not None
        self.opens = venue.open.hour * HOUR + venue.open.minute * MINUTE
        self.length = closes - opens
        self.symbol = plan.symbol_names[number]
        self._number = number
        self._symbols = plan.symbols
        self._rng = np.random.default_rng([plan.seed, number, day.toordinal()])
        usual_price = np.random.default_rng([plan.seed, number]).integers(3000, 15_000)
        price = int(usual_price + self._rng.normal(0, 60))
        depth = plan.depth if plan.feed == "lobster" else 0
        values_a_row = 10 + 4 * depth
        markets_at_once = 1 if depth else plan.symbols
        rows = _BUFFER_VALUES // values_a_row // markets_at_once + 100
        self._market = engine.new_market(price, self.length / SECOND, plan.events, rows, depth)

    def run_until(self, until: int) -> Iterator[tuple[pl.DataFrame, Ints]]:
        """Yield rows, and the book after each, up to a time since the open."""
        done = False
        while not done:
            done = engine.advance(self._market, self._rng, until)
            count = int(self._market.state["rows"][0])
            ids = pl.col("order_id", "taker")
            rows = pl.DataFrame(self._market.rows[:count].copy()).with_columns(
                pl.when(ids > 0).then((ids - 1) * self._symbols + self._number + 1).otherwise(ids),
                pl.col("ts") + self.opens,
                symbol=pl.lit(self.symbol),
            )
            yield rows, self._market.books[:count]


def simulate_day(plan: Plan, day: datetime.date, folder: Path) -> int:
    """Write a day's raw files and the list of its spoofing orders. Return the number of events written."""
    if plan.feed in _WITHOUT_SPOOFERS:
        return _WITHOUT_SPOOFERS[plan.feed](plan, day, folder)
    write = _write_lobster if plan.feed == "lobster" else _write_moex
    events, spoofs = write(plan, day, folder)
    if spoofs.height:
        midnight = (day - datetime.date(1970, 1, 1)).days * DAY
        with replacing(folder / f"truth_{plan.feed}_{day}.csv") as path:
            formats.truth_rows(spoofs, midnight, 9 if plan.feed == "lobster" else 6).write_csv(path)
    return events


def _write_lobster(plan: Plan, day: datetime.date, folder: Path) -> tuple[int, pl.DataFrame]:
    events = 0
    spoofs = []
    for number in range(plan.symbols):
        market = _SymbolDay(plan, number, day)
        stem = f"{market.symbol}_{day}_{market.opens // 10**6}_{(market.opens + market.length) // 10**6}"
        with (
            replacing(folder / f"{stem}_message_{plan.depth}.csv") as message_path,
            replacing(folder / f"{stem}_orderbook_{plan.depth}.csv") as book_path,
            message_path.open("wb") as message_file,
            book_path.open("wb") as book_file,
        ):
            for all_rows, books in market.run_until(market.length):
                shown = formats.shown_by_lobster(all_rows, books)
                rows = all_rows.filter(shown)
                formats.lobster_messages(rows).write_csv(message_file, include_header=False)
                formats.lobster_books(books[shown.to_numpy()]).write_csv(book_file, include_header=False)
                events += rows.height
                spoofs.append(rows.filter(is_spoof=1))
    return events, pl.concat(spoofs)


def _write_moex(plan: Plan, day: datetime.date, folder: Path) -> tuple[int, pl.DataFrame]:
    markets = [_SymbolDay(plan, number, day) for number in range(plan.symbols)]
    slices = math.ceil(plan.events * plan.symbols / _SLICE_ROWS)
    events = 0
    trades = 0
    spoofs = []
    with replacing(folder / f"OrderLog{day:%Y%m%d}.txt") as path, path.open("wb") as file:
        for number in range(slices):
            until = markets[0].length * (number + 1) // slices
            rows = pl.concat(part for market in markets for part, _ in market.run_until(until))
            logged = formats.moex_rows(rows.sort("ts", maintain_order=True), events, trades)
            logged.write_csv(file, include_header=number == 0)
            events += logged.height
            trades += logged["TRADENO"].count() // 2
            spoofs.append(rows.filter(is_spoof=1))
    return events, pl.concat(spoofs)
