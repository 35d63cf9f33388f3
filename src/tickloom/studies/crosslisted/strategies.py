"""The backtests of the cross-listed study. The stocks of a day that share a future run together."""

import datetime
from collections.abc import Mapping
from functools import partial

from tickloom.backtest.listing import Listing
from tickloom.backtest.plan import Job, Plan, Request, StrategySpec, VenueDay, venue_day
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
from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.features.leadlag.series import PRICES, Series
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.settings import CrossListedSettings, PairSettings
from tickloom.studies.crosslisted.stocks import NO_PAIRS, StockDay, declared_pairs, stock_days
from tickloom.tables.instruments import Instruments
from tickloom.tables.stored import StoredPartition
from tickloom.venues import SECOND
from tickloom.workspace import Workspace

BASELINES = ("budish", "wah")
_PASSIVE = ("crosslisted", "crosslisted-selected")


def strategy_version() -> str:
    return code_version(_strategy, _review)


def _plan(name: str, workspace: Workspace, request: Request, parameters: Mapping[str, float]) -> Plan:
    instruments = Instruments(workspace)
    chosen = _chosen_pairs(declared_pairs(workspace, instruments), request.instruments)
    days, lacks, faults = stock_days(chosen, instruments)
    if name == "crosslisted-selected":
        folds = [fold for record in SelectionRecord.load_all(workspace) for fold in record.folds]
        selected = {(stock, date) for fold in folds for stock in fold["selected"] for date in fold["dates"]}
        days = [day for day in days if (day.name, str(day.date)) in selected]
        if chosen and not days:
            lacks.append("no stock has been selected for a day in the lake")
    portfolios: dict[tuple[datetime.date, str, bool], list[StockDay]] = {}
    for day in days:
        if request.covers(day.date):
            shared = day.future.instrument if day.future else day.name
            portfolios.setdefault((day.date, shared, day.is_inverted), []).append(day)
    jobs = []
    reasons = [*faults, *lacks]
    for stocks in portfolios.values():
        try:
            jobs.append(_job(name, stocks, instruments, workspace.settings.crosslisted, request, parameters))
        except NotEnoughDataError as error:
            reasons.append(str(error))
    if not jobs and not reasons:
        reasons.append("it has no day in that period" if chosen else NO_PAIRS)
    return Plan(jobs, list(dict.fromkeys(reasons)))


def _chosen_pairs(declared: list[PairSettings], named: tuple[str, ...]) -> list[PairSettings]:
    """Several named instruments make a pair of their own, unless a declared one converts between them."""
    chosen = [pair for pair in declared if not named or not set(named).isdisjoint(pair.listings)]
    if len(named) > 1 and not any(pair.rate or pair.ratio != 1 for pair in chosen):
        return [PairSettings(home=named[:1], away=named[1:])]
    return chosen


def _job(
    name: str,
    days: list[StockDay],
    instruments: Instruments,
    settings: CrossListedSettings,
    request: Request,
    parameters: Mapping[str, float],
) -> Job:
    future = days[0].future
    rests = name in _PASSIVE
    legs: list[VenueDay] = []
    stocks = []
    for day in days:
        numbers = range(len(legs), len(legs) + len(day.listings))
        homes = len(day.pair.home)
        stocks.append(Stock(numbers[:homes], numbers[homes:], day.pair.ratio))
        for stored in day.listings:
            legs.append(venue_day(instruments, stored, day.period, request, is_traded=True, rests=rests))
    warm_up = round(settings.warm_up_seconds * SECOND)
    max_age = round(settings.max_quote_age_seconds * SECOND)
    portfolio = Portfolio(stocks, len(legs) if future else -1, warm_up, max_age, days[0].is_inverted)
    if future:
        hours = min(day.period[0] for day in days), max(day.period[1] for day in days)
        legs.append(venue_day(instruments, future, hours, request, is_traded=name not in BASELINES, rests=rests))
    _check_currencies(portfolio, legs)
    return Job(
        days[0].date,
        tuple(legs),
        partial(_strategy, name, portfolio, dict(parameters)),
        fingerprint(name, portfolio, settings.stock_margin, settings.futures_margin, strategy_version()),
        partial(_review, name, portfolio, future, settings),
        legs[0].costs.currency,
    )


def _check_currencies(portfolio: Portfolio, legs: list[VenueDay]) -> None:
    away: set[int] = set()
    if portfolio.rate >= 0:
        away = {at for stock in portfolio.stocks for at in stock.away}
        if not portfolio.is_inverted:
            away.add(portfolio.rate)
    for is_away in (False, True):
        side = [leg for at, leg in enumerate(legs) if (at in away) == is_away]
        currencies = {leg.costs.currency: leg.stored.instrument for leg in side if leg.costs.currency}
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
    future: StoredPartition | None,
    settings: CrossListedSettings,
    listings: list[Listing],
    result: Result,
) -> Review:
    rates = Series.of(future.read("quotes"), PRICES["mid"]) if future else None
    if rates and portfolio.is_inverted:
        rates = Series(rates.ts, 1 / rates.prices)
    return review(portfolio, rates, settings, name not in BASELINES, listings, result)


STRATEGIES = {
    name: StrategySpec(about, defaults, partial(_plan, name), study=study)
    for name, about, defaults, study in (
        ("crosslisted", "Trades every pair's relative spread with limit orders.", PARAMETERS, None),
        ("crosslisted-market", "Trades every pair's relative spread with market orders.", PARAMETERS, None),
        (
            "crosslisted-selected",
            "Trades the stocks that the tree chose, with limit orders.",
            PARAMETERS,
            "crosslisted",
        ),
        ("budish", "A baseline: takes crosses that follow a jump, and keeps the inventory.", BASELINE_PARAMETERS, None),
        ("wah", "A baseline: takes every cross, and keeps the inventory.", {}, None),
    )
}
