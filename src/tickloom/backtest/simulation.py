"""Run a strategy through one day of some instruments."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numba
import numpy as np

from tickloom.backtest import loop, records
from tickloom.backtest.listing import Listing, merged_changes
from tickloom.backtest.records import NEVER, Exchange, Fills, Market, Pause
from tickloom.backtest.strategy import Strategy, decision_type, new_market
from tickloom.book.records import CHANGE
from tickloom.compiled import Array, compiled_in_place
from tickloom.errors import TickloomError
from tickloom.lake.ahead import ahead
from tickloom.lake.scaling import NO_VALUE
from tickloom.venues import iso_time


@dataclass(frozen=True)
class Scenario:
    """The conditions of one run: its fill model, and the factor on every latency."""

    fill_model: str = "conservative"
    latency_multiplier: float = 1.0


@dataclass(frozen=True)
class Result:
    """Each instrument's count of orders and of rejections, FILL, its last sound quote, and the strategy's memory."""

    orders: list[tuple[int, int]]
    fills: Array
    marks: list[tuple[int, int] | None]
    memory: Array

    def fills_of(self, instrument: int) -> Array:
        return self.fills.take(np.flatnonzero(self._instruments == instrument))

    @cached_property
    def _instruments(self) -> Array:
        return np.ascontiguousarray(self.fills["instrument"])


@compiled_in_place
def _wait(market: Market) -> None:
    """Stands in for a strategy in plain Python, for which the loop pauses instead."""


class Simulation:
    """One run of a strategy, which is fed the market's changes in time order."""

    def __init__(self, listings: Sequence[Listing], strategy: Strategy, scenario: Scenario) -> None:
        self._strategy = strategy
        self._market = new_market(len(listings), strategy.parameters, strategy.memory)
        self._exchange = _new_exchange(listings, scenario, len(self._market.tickets) - 1)
        self._exchange.state["pauses"] = not strategy.is_compiled
        self._decide = _callable(strategy)
        tops = self._market.tops
        for name in ("bid", "ask", "tick", "last_price", "prediction"):
            tops[name] = np.nan
        tops["wake"] = NEVER
        tops["quote_ts"] = NO_VALUE
        tops["trade_ts"] = NO_VALUE
        tops["prediction_ts"] = NO_VALUE
        for top, listing in zip(tops, listings, strict=True):
            top["opens"], top["closes"] = listing.hours
            top["lot"] = listing.costs.lot
            top["multiplier"] = listing.costs.multiplier
            top["price_scale"] = 10.0**listing.price_decimals
            top["size_scale"] = 10.0**listing.size_decimals

    def push(self, changes: Array, horizon: int) -> None:
        """Apply the changes, and all that falls due before the horizon."""
        try:
            self._push(changes, horizon)
        except Exception as error:
            if isinstance(error, TickloomError) or not self._strategy.file:
                raise
            raise self._strategy.file.blame(error) from None

    def _push(self, changes: Array, horizon: int) -> None:
        self._exchange.state["position"] = 0
        while (pause := _advance()(self._exchange, self._market, changes, horizon, self._decide)) != Pause.DONE:
            if pause == Pause.DECIDE:
                self._strategy.decide(self._market)
            elif pause == Pause.FULL:
                self._make_room()
            else:
                causes = {
                    Pause.LOOPING: "keeps waking itself with no time passing, as by sending a rejected order again",
                    Pause.OVERFLOW: f"made over {len(self._market.requests)} requests in one decision",
                }
                raise TickloomError(f"at {iso_time(int(self._exchange.state['now'][0]))} the strategy {causes[pause]}")

    def result(self) -> Result:
        exchange = self._exchange
        marks = [
            None if bid == NO_VALUE else (bid, ask)
            for bid, ask in exchange.books[["marked_bid", "marked_ask"]].tolist()
        ]
        orders = exchange.books[["orders", "rejected"]].tolist()
        return Result(orders, exchange.fills[: exchange.state["fills"][0]], marks, self._market.memory)

    def _make_room(self) -> None:
        """Double whatever is two thirds full, counting what one step may add."""
        exchange = self._exchange
        requests = len(self._market.requests)
        levels = int(max(exchange.books["bids"].max(), exchange.books["asks"].max()))
        resting = int(exchange.books["resting"].max())
        step = 4 * resting + 4 * levels + 8
        state = exchange.state[0]
        longest_queue = int((exchange.links["tail"] - exchange.links["head"]).max())
        waiting = max(longest_queue + step, state["in_flight"] + requests + 1)
        orders = int(self._market.desk["orders"][0] - state["oldest"]) + requests + 1 + records.TICKETS_KEPT
        self._exchange = exchange._replace(
            ladders=_grown(exchange.ladders, levels + 2),
            resting=_grown(exchange.resting, resting + 2),
            orders=_grown(exchange.orders, orders, is_ring=True),
            fills=_grown(exchange.fills, state["fills"] + step),
            wire=_grown(exchange.wire, waiting, is_ring=True),
        )
        tickets = self._market.tickets
        if len(exchange.orders) < len(self._exchange.orders):
            self._market = self._market._replace(tickets=np.concatenate([tickets[:-1], tickets]))


def _grown(array: Array, needed: int, *, is_ring: bool = False) -> Array:
    """Double an array that lacks room. A ring is repeated, so each item keeps its index modulo the new length."""
    length = array.shape[-1]
    if 1.5 * needed <= length:
        return array
    larger = np.zeros((*array.shape[:-1], 2 * length), array.dtype)
    # As bytes, since NumPy copies records field by field.
    old = array.view(np.uint8)
    new = larger.view(np.uint8)
    new[..., : old.shape[-1]] = old
    if is_ring:
        new[..., old.shape[-1] :] = old
    return larger


def _new_exchange(listings: Sequence[Listing], scenario: Scenario, orders: int) -> Exchange:
    count = len(listings)
    venues = list(dict.fromkeys(listing.venue for listing in listings))
    state = np.zeros(1, records.STATE)
    books = np.zeros(count, records.VENUE_BOOK)
    state["fill_model"] = Fills[scenario.fill_model.upper()]
    state["next_due"] = NEVER
    state["next_timer"] = NEVER
    state["next_link"] = -1
    for name in ("bid", "ask", "marked_bid", "last_price", "instant", "extreme_until"):
        books[name] = NO_VALUE
    ticks = np.zeros((count, max(1, *(len(listing.ticks) for listing in listings)), 2), np.int64)
    ticks[:, :, 0] = NEVER
    for book, table, listing in zip(books, ticks, listings, strict=True):
        book["link"] = 2 * venues.index(listing.venue)
        book["depth"] = listing.recording.instrument.visible_depth or 0
        book["opens"] = listing.hours[0] if listing.is_traded else NEVER
        book["closes"] = listing.hours[1] if listing.is_traded else NEVER
        book["extreme_above"] = listing.extreme_above
        for name, latency in listing.costs.latencies(scenario.latency_multiplier).items():
            book[name] = latency
        table[: len(listing.ticks)] = np.rint(np.reshape(listing.ticks, (-1, 2)) * 10.0**listing.price_decimals)
    return Exchange(
        state,
        books,
        np.zeros((count, 2, 16), records.LEVEL),
        np.zeros((count, 8), np.int64),
        ticks,
        np.full((count, max(1, books["extreme_above"].max())), -NEVER),
        np.zeros(orders, records.ORDER),
        np.zeros(64, records.FILL),
        np.zeros(2 * len(venues), records.LINK),
        np.zeros((2 * len(venues), 64), records.MESSAGE),
    )


def _callable(strategy: Strategy) -> Any:
    """A strategy is an argument of the loop, which is so compiled once for all of them."""
    decide: Any = strategy.decide if strategy.is_compiled else _wait
    if decision_type().args not in decide.overloads:
        decide.compile(decision_type())
    # A bare address is quicker to pass at every pause, but would swallow a compiled strategy's exceptions.
    return decide if strategy.is_compiled else numba.types.CompileResultWAP(decide.overloads[decision_type().args])


@cache
def _advance() -> Any:
    empty = {name: np.zeros((1,) * dimensions, kind) for name, (kind, dimensions) in records.EXCHANGE_ARRAYS.items()}
    arguments = numba.typeof(Exchange(**empty)), decision_type().args[0], numba.typeof(np.zeros(1, CHANGE))
    signature = numba.int64(*arguments, numba.int64, numba.types.FunctionType(decision_type()))
    return numba.njit(signature, cache=True, nogil=True, error_model="numpy", _nrt=False)(loop.advance)


def simulate(listings: Sequence[Listing], runs: Iterable[tuple[Strategy, Scenario]]) -> list[Result]:
    """Stream the day once through several runs, which know nothing of each other."""
    runs = list(runs)
    simulations = [Simulation(listings, strategy, scenario) for strategy, scenario in runs]
    with_leavers = any(scenario.fill_model == "queue" for _, scenario in runs)
    end = max(listing.hours[1] for listing in listings)
    # Numba's count is the cores, or a worker's share of them.
    threads = min(numba.config.NUMBA_NUM_THREADS, sum(strategy.is_compiled for strategy, _ in runs))
    _advance()
    with ThreadPoolExecutor(max(1, threads)) as pool:
        for changes, horizon in ahead(merged_changes(listings, with_leavers)):
            push = partial(Simulation.push, changes=changes, horizon=min(horizon, end))
            list((pool.map if threads > 1 else map)(push, simulations))
    for simulation in simulations:
        simulation.push(np.zeros(0, CHANGE), end)
    return [simulation.result() for simulation in simulations]
