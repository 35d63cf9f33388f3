"""Quotes and trades of a leading venue, and of venues that follow it by a known lag."""

import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Ints
from tickloom.lake.atomic import replacing
from tickloom.lake.frames import NANOSECONDS
from tickloom.simulate.plan import Plan
from tickloom.venues import KNOWN_VENUES, SECOND

LOT = 100

# Shares of the events.
_MOVES = 0.12
_TRADES = 0.25

# A follower makes a move one lag after the leader, some seconds later, or some seconds earlier.
_LATE = 1
_EARLY = 2
_SHARES = (0.5, 0.25, 0.25)
_MEAN_SECONDS_OFF = 2
_NOISE = 0.35  # passing moves of each venue, for each lasting one
_NOISE_SECONDS = 10


class Moves(NamedTuple):
    """Changes of the bid in ticks, in any order. The ask is a tick above it."""

    ts: Ints
    ticks: Ints

    def joined(self, *others: "Moves") -> "Moves":
        """Return these moves together with others."""
        return Moves(*(np.concatenate(parts) for parts in zip(self, *others, strict=True)))


def random_moves(hours: tuple[int, int], count: int, rng: np.random.Generator, size: int = 1) -> Moves:
    """Draw ``count`` moves of ``size`` ticks, up or down, at uniform times within the hours."""
    return Moves(rng.integers(*hours, count), rng.choice([-size, size], count))


def undone(moves: Moves, mean_seconds: float, rng: np.random.Generator) -> Moves:
    """Make moves pass again."""
    durations = 1 + rng.exponential(mean_seconds * SECOND, len(moves.ts)).astype(int)
    return moves.joined(Moves(moves.ts + durations, -moves.ticks))


def tables_of(
    moves: Moves,
    first_bid: int,
    decimals: int,
    hours: tuple[int, int],
    events: int,
    rng: np.random.Generator,
    lot: int = LOT,
) -> dict[str, pl.DataFrame]:
    """Add changes of size and trades at the best prices. Half of the moves follow a trade of all that was shown."""
    trades = int(events * _TRADES)
    others = max(0, int(events * (1 - 2 * _TRADES)) - len(moves.ts))
    ts = np.concatenate([[hours[0]], moves.ts, rng.integers(*hours, trades + others)])
    ticks = np.concatenate([[0], moves.ticks, np.zeros(trades + others, int)])
    follows_trade = rng.random(len(moves.ts)) < 0.5
    move_aggressors = np.where(follows_trade, np.sign(moves.ticks), 0)
    takes = np.concatenate([[0], move_aggressors, rng.choice([-1, 1], trades), [0] * others])
    rows = (
        pl.DataFrame({"ts": ts, "ticks": ticks, "takes": takes.astype(int)})
        .filter(pl.col("ts") < hours[1])
        .sort("ts", maintain_order=True)
    )
    shown = {f"{side}_size": pl.Series(lot * (1 + rng.poisson(3, rows.height))) for side in ("bid", "ask")}

    def money(in_ticks: pl.Expr) -> pl.Expr:
        return in_ticks.cast(pl.Decimal(18, decimals)) / int(10**decimals)

    bid = first_bid + pl.col("ticks").cum_sum()
    rows = rows.with_columns(time=pl.col("ts").cast(NANOSECONDS), bid=money(bid), ask=money(bid + 1), **shown)
    is_buy = pl.col("takes") > 0

    def before(name: str) -> pl.Expr:
        return pl.when(is_buy).then(pl.col(f"ask{name}").shift()).otherwise(pl.col(f"bid{name}").shift())

    part = pl.min_horizontal(before("_size"), pl.Series(lot * rng.integers(1, 4, rows.height)))
    traded = rows.select(
        "time",
        "takes",
        price=before(""),
        size=pl.when(pl.col("ticks") != 0).then(before("_size")).otherwise(part),
        side=pl.when(is_buy).then(pl.lit("buy")).otherwise(pl.lit("sell")),
    )
    return {
        "quotes": rows.select("time", "bid", "bid_size", "ask", "ask_size"),
        "trades": traded.filter(pl.col("takes") != 0).drop("takes"),
    }


def write_tables(tables: dict[tuple[str, str], dict[str, pl.DataFrame]], stem: str, folder: Path) -> int:
    """Write the quotes and the trades of each venue and symbol as two CSV files. Return their rows."""
    rows = 0
    for kind in ("quotes", "trades"):
        named = (
            by_kind[kind].with_columns(venue=pl.lit(venue), symbol=pl.lit(symbol))
            for (venue, symbol), by_kind in tables.items()
        )
        frame = pl.concat(named, how="vertical_relaxed").sort("time", maintain_order=True)
        with replacing(folder / f"{stem}_{kind}.csv") as path:
            frame.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%.9fZ")
        rows += frame.height
    return rows


def write_followers(plan: Plan, day: datetime.date, folder: Path) -> int:
    """The n-th follower makes half of the lasting moves n lags after the leader. Each venue also has its own noise."""
    hours = KNOWN_VENUES["NASDAQ"].session(day)
    tables = {}
    for number, name in enumerate(plan.symbol_names):
        rng = np.random.default_rng([plan.seed, number, day.toordinal()])
        symbol = name.replace("_", "_L", 1)
        count = int(plan.events * _MOVES)
        lasting = random_moves(hours, count, rng)
        first_bid = 5000 + 10 * int(count**0.5) + 500 * number
        by_venue = {"LEAD": lasting}
        for nth in range(1, plan.followers + 1):
            lag = nth * round(plan.lag * SECOND)
            off = rng.exponential(_MEAN_SECONDS_OFF * SECOND, count).astype(int)
            kinds = rng.choice(len(_SHARES), count, p=_SHARES)
            delays = np.select([kinds == _LATE, kinds == _EARLY], [lag + off, -off], lag)
            venue = f"FOLLOW{nth}" if nth > 1 else "FOLLOW"
            by_venue[venue] = Moves(np.maximum(lasting.ts + delays, hours[0]), lasting.ticks)
        for venue, moves in by_venue.items():
            noise = undone(random_moves(hours, int(count * _NOISE), rng), _NOISE_SECONDS, rng)
            tables[venue, symbol] = tables_of(moves.joined(noise), first_bid, 2, hours, plan.events, rng)
    return write_tables(tables, f"venues_{day}", folder)
