"""The backtests of the cross-listed study. The stocks of a day that share a future run together."""

from collections.abc import Mapping
from functools import partial

from tickloom.backtest.listing import Listing
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Result, Scenario
from tickloom.backtest.strategies.crosslisted import crossing, pairs
from tickloom.backtest.strategies.crosslisted.review import review
from tickloom.backtest.strategies.crosslisted.state import (
    BASELINE_PARAMETERS,
    PARAMETERS,
    Portfolio,
    Stock,
    Style,
    new_memory,
)
from tickloom.backtest.strategy import Strategy
from tickloom.errors import NotEnoughDataError
from tickloom.features.leadlag.series import PRICES, Series
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.settings import CrossListedSettings, PairSettings
from tickloom.tasks.backtest.plan import Family, Job, Request, VenueDay, venue_day
from tickloom.tasks.crosslisted.stocks import NO_PAIRS, StockDay, declared_pairs, stock_days
from tickloom.tasks.instruments import Instruments, quotes_of
from tickloom.tasks.products import Target
from tickloom.venues import SECOND
from tickloom.workspace import Workspace

BASELINES = ("budish", "wah")
_PASSIVE = ("crosslisted", "crosslisted-selected")


def _jobs(
    name: str, workspace: Workspace, request: Request, parameters: Mapping[str, float]
) -> tuple[list[Job], list[str]]:
    lake, named = Instruments(workspace), request.instruments
    chosen = [pair for pair in declared_pairs(workspace, lake) if not named or not set(named).isdisjoint(pair.listings)]
    if len(named) > 1 and not any(pair.rate or pair.ratio != 1 for pair in chosen):
        chosen = [PairSettings(home=named[:1], away=named[1:])]
    days, lacks, faults = stock_days(chosen, lake)
    if name == "crosslisted-selected":
        folds = [fold for record in SelectionRecord.load_all(workspace) for fold in record.folds]
        selected = {(stock, date) for fold in folds for stock in fold["selected"] for date in fold["dates"]}
        days = [day for day in days if (day.name, str(day.date)) in selected]
        lacks += ["no stock has been selected for a day in the lake"] * (bool(chosen) and not days)
    portfolios: dict[tuple[object, ...], list[StockDay]] = {}
    for day in (day for day in days if request.covers(day.date)):
        portfolios.setdefault((day.date, day.future.instrument if day.future else day.name), []).append(day)
    jobs, reasons = [], [*faults, *lacks]
    for stocks in portfolios.values():
        try:
            jobs.append(_job(name, stocks, lake, workspace.settings.crosslisted, request, parameters))
        except NotEnoughDataError as error:
            reasons.append(str(error))
    return jobs, [*dict.fromkeys(reasons)] or [NO_PAIRS if not chosen else "it has no day in that period"] * (not jobs)


def _job(
    name: str,
    days: list[StockDay],
    lake: Instruments,
    settings: CrossListedSettings,
    request: Request,
    parameters: Mapping[str, float],
) -> Job:
    legs: list[VenueDay] = []
    stocks, future, rests = [], days[0].future, name in _PASSIVE
    for day in days:
        numbers, homes = range(len(legs), len(legs) + len(day.listings)), len(day.pair.home)
        stocks.append(Stock(numbers[:homes], numbers[homes:], day.pair.ratio))
        legs += [venue_day(lake, own, day.period, request, is_traded=True, rests=rests) for own in day.listings]
    limits = (round(own * SECOND) for own in (settings.warm_up_seconds, settings.max_quote_age_seconds))
    portfolio = Portfolio(stocks, len(legs) if future else -1, *limits)
    if future:
        hours = min(day.period[0] for day in days), max(day.period[1] for day in days)
        legs.append(venue_day(lake, future, hours, request, is_traded=name not in BASELINES, rests=rests))
    _check_currencies(portfolio, legs)
    return Job(
        days[0].date,
        tuple(legs),
        partial(_strategy, name, portfolio, dict(parameters)),
        fingerprint(name, portfolio, settings.stock_margin, settings.futures_margin),
        partial(_review, name, portfolio, future, settings),
        legs[0].costs.currency,
    )


def _check_currencies(portfolio: Portfolio, legs: list[VenueDay]) -> None:
    away = [at for stock in portfolio.stocks for at in (*stock.away, portfolio.rate) if portfolio.rate >= 0]
    for side in ([own for at, own in enumerate(legs) if (at in away) == is_away] for is_away in (False, True)):
        currencies = {own.costs.currency: own.target.instrument for own in side if own.costs.currency}
        if len(currencies) > 1:
            listed = " and ".join(f"{name} is in {currency}" for currency, name in currencies.items())
            raise NotEnoughDataError(f"{listed}, and no rate lies between them")


def _strategy(
    name: str, portfolio: Portfolio, parameters: dict[str, float], listings: list[Listing], scenario: Scenario
) -> Strategy:
    values = {"least_jump_bps": 0, "mean_seconds": 1} | parameters
    memory = new_memory(portfolio, listings, Style.PASSIVE if name in _PASSIVE else Style.MARKET, values)
    return Strategy(crossing.decide if name in BASELINES else pairs.decide, memory=memory)


def _review(
    name: str,
    portfolio: Portfolio,
    future: Target | None,
    settings: CrossListedSettings,
    listings: list[Listing],
    result: Result,
) -> Review:
    rates = Series.of(quotes_of(future), PRICES["mid"]) if future else None
    return review(portfolio, rates, settings, name not in BASELINES, listings, result)


FAMILIES = {
    name: Family(about, defaults, partial(_jobs, name), study="crosslisted" if name.endswith("selected") else None)
    for name, about, defaults in (
        ("crosslisted", "Trades every pair's relative spread with limit orders.", PARAMETERS),
        ("crosslisted-market", "Trades every pair's relative spread with market orders.", PARAMETERS),
        ("crosslisted-selected", "Trades the stocks that the tree chose, with limit orders.", PARAMETERS),
        ("budish", "A baseline: takes crosses that follow a jump, and keeps the inventory.", BASELINE_PARAMETERS),
        ("wah", "A baseline: takes every cross, and keeps the inventory.", {}),
    )
}
