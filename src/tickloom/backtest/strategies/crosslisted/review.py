"""A cross-listed run in the home currency: its opportunities, and its exposure and margin over time."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.backtest.listing import Listing
from tickloom.backtest.records import Request
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Result
from tickloom.backtest.strategies.crosslisted.state import Portfolio, book_in
from tickloom.features.crosslisted.columns import FAULTS
from tickloom.features.leadlag.series import Series
from tickloom.settings import CrossListedSettings
from tickloom.venues import MINUTE

_AMOUNT = pl.col("side") * pl.col("size") * pl.col("price") * pl.col("multiplier")


def review(
    portfolio: Portfolio,
    rates: Series | None,
    settings: CrossListedSettings,
    is_unwound: bool,
    listings: Sequence[Listing],
    result: Result,
) -> Review:
    """``rates`` price the home currency. A strategy that is not unwound has an opportunity for each pair of orders."""
    book = book_in(result.memory)
    desk = book.desk[0]
    fills = _fills(listings, result, book.legs, rates)
    closing_rate = float(rates.prices[max(0, rates.ts.searchsorted(desk["ends"]) - 1)]) if rates else 1.0
    abroad = np.flatnonzero(book.legs["is_away"]).tolist()
    if portfolio.rate >= 0 and not portfolio.is_inverted:
        abroad.append(portfolio.rate)
    opportunities = _opportunities(fills.filter(pl.col("group") >= 0), is_unwound)
    tables = {
        portfolio.stocks[group].home[0]: {"opportunities": rows} for (group,), rows in opportunities.group_by("group")
    }
    first = portfolio.stocks[0].home[0] if portfolio.rate < 0 else portfolio.rate
    tables.setdefault(first, {})["exposures"] = _exposures(fills, portfolio, settings)
    gains = {}
    if desk["repatriated"]:
        gains[portfolio.rate] = desk["brought_home"] - desk["repatriated"] / closing_rate
    counts = {number: {f"{name}_quotes": int(leg[name]) for name in FAULTS} for number, leg in enumerate(book.legs)}
    return Review(rates=dict.fromkeys(abroad, 1 / closing_rate), gains=gains, counts=counts, tables=tables)


def _fills(listings: Sequence[Listing], result: Result, legs: np.ndarray, rates: Series | None) -> pl.DataFrame:
    """Give each fill its cash and its fee at home, at the rate of its moment, as a perfect hedge would."""
    fills = {name: np.ascontiguousarray(result.fills[name]) for name in result.fills.dtype.names or ()}
    of_listings = pl.DataFrame(
        [
            (str(listing), listing.price_decimals, listing.size_decimals, listing.costs.multiplier)
            for listing in listings
        ],
        {"name": pl.Categorical, "price_decimals": pl.Int8, "size_decimals": pl.Int8, "multiplier": pl.Float64},
        orient="row",
    )
    terms = ("group", "is_away", "shares", "fee_is_bps", "maker_fee", "taker_fee")
    of_listings = of_listings.with_columns(pl.Series(name, legs[name].copy()) for name in terms)
    rate = rates.prices[np.maximum(rates.ts.searchsorted(fills["ts"], "right") - 1, 0)] if rates else 1.0
    frame = (
        pl.DataFrame(fills)
        .hstack(of_listings[fills["instrument"]])
        .lazy()
        .with_columns(
            (pl.col(name) / 10.0 ** pl.col(f"{name}_decimals") for name in ("price", "size")),
            units=pl.col("size") * pl.col("side"),
            fee=pl.when(pl.col("is_maker") == 1).then("maker_fee").otherwise("taker_fee"),
            rate=pl.lit(rate),
            is_forced=pl.col("request") == Request.IMMEDIATE.value,
        )
    )
    to_home = pl.when(pl.col("is_away") == 1).then("rate").otherwise(1.0)
    charged = pl.when(pl.col("fee_is_bps") == 1).then(_AMOUNT.abs() / 1e4).otherwise("size")
    return (
        frame.with_columns(
            cash=-_AMOUNT / to_home,
            fee=pl.col("fee") * charged / to_home,
            shares=pl.col("size") * pl.col("shares"),
            held=pl.col("units").cum_sum().over("instrument"),
        )
        .drop("^.*_(fee|decimals)$", "order", "arrival_ts")
        .collect()
    )


def _opportunities(fills: pl.DataFrame, is_unwound: bool) -> pl.DataFrame:
    is_buy = pl.col("side") > 0
    shares = pl.col("shares")
    cash = pl.col("cash")
    if is_unwound:
        is_open = (pl.col("held") != 0).cast(pl.Int8)
        was_open = (pl.col("held") != pl.col("units")).cast(pl.Int8)
        open_legs = (is_open - was_open).cum_sum()
        fills = fills.with_columns(is_flat=(open_legs == 0).over("group"))
        fills = fills.with_columns(number=pl.col("is_flat").shift(fill_value=True).cum_sum().over("group"))
        size = shares.filter(pl.col("instrument") == pl.col("instrument").first()).sum() / 2
        gross = cash.sum()
        is_whole = pl.col("is_flat").last()
    else:
        fills = fills.with_columns(number="sent_ts")
        sides = (is_buy, ~is_buy)
        size = pl.min_horizontal(shares.filter(side).sum() for side in sides)
        gain_per_share = pl.sum_horizontal(cash.filter(side).sum() / shares.filter(side).sum() for side in sides)
        gross = (size * gain_per_share).fill_nan(0)
        is_whole = pl.lit(True)
    first_leg = pl.col("instrument") == pl.col("instrument").min()
    side = pl.col("side").filter(first_leg).first()
    first_name = pl.col("name").filter(first_leg).first()
    second_name = pl.col("name").filter(~first_leg).first()
    opportunities = fills.group_by("group", "number", maintain_order=True).agg(
        start_ts=pl.col("ts").first(),
        end_ts=pl.col("ts").last(),
        bought=pl.when(side > 0).then(first_name).otherwise(second_name),
        sold=pl.when(side > 0).then(second_name).otherwise(first_name),
        size=size,
        gross=gross,
        net=gross - pl.col("fee").sum(),
        is_captured=(pl.col("instrument").n_unique() > 1) & ~pl.col("is_forced").any() & is_whole,
        is_whole=is_whole,
    )
    return opportunities.filter("is_whole")


def _exposures(fills: pl.DataFrame, portfolio: Portfolio, settings: CrossListedSettings) -> pl.DataFrame:
    """Sum up after the last fill of each minute that has one, with each position at its last price."""
    is_future = pl.col("instrument") == portfolio.rate
    to_home = pl.when((pl.col("is_away") == 1) | is_future).then("rate").otherwise(1.0)
    if portfolio.is_inverted:  # its price is at home already, and it is held the other way round
        to_home = pl.when(is_future).then(-1.0).otherwise(to_home)
    position = (pl.col("side") * pl.col("size")).cum_sum().over("instrument")
    fills = fills.with_columns(value=position * pl.col("price") * pl.col("multiplier") / to_home)

    def total(of_fill: pl.Expr, where: pl.Expr) -> pl.Expr:
        change = of_fill.diff().fill_null(of_fill).over("instrument")
        return pl.when(where).then(change).otherwise(0).cum_sum().round(4)

    value = pl.col("value")
    is_away = pl.col("is_away") == 1
    share = pl.when(is_future).then(settings.futures_margin).otherwise(settings.stock_margin)
    rows = fills.select(
        "ts",
        home=total(value, ~is_away & ~is_future),
        away=total(value, is_away),
        hedge=total(value, is_future),
        margin=total(value.abs() * share, pl.lit(True)),
    )
    minutes = rows.group_by(minute=pl.col("ts") // MINUTE, maintain_order=True)
    return minutes.agg(pl.all().last(), peak_margin=pl.col("margin").max())
