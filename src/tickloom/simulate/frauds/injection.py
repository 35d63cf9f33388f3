"""Play frauds into a day's moves, and make events of the result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.book.move_loops import Move
from tickloom.book.moves import Flow
from tickloom.calendars import Span
from tickloom.errors import NotEnoughDataError
from tickloom.lake.codes import BUY, SELL
from tickloom.simulate.frauds import MARKING, order_scripts, trade_scripts
from tickloom.simulate.frauds.events import ROW_SCHEMA, flow_of, renumbered
from tickloom.simulate.frauds.habits import Draws, Habits
from tickloom.simulate.frauds.market import EXECUTE, Market, Row
from tickloom.simulate.frauds.order_scripts import PAPER, EmptySideError, Script
from tickloom.venues import MINUTE, SECOND, without

# The last variation of each kind is kept out of training, so that a learner is also judged on what it never saw.
VARIATIONS = {
    "spoofing": ("resting", "passive", "aggressive", "hidden", "split"),
    "layering": ("resting", "passive", "aggressive", "hidden", PAPER, "following"),
    "flipping": ("single", "several", "passive"),
    "quote_stuffing": ("inside", "behind", PAPER, "batches"),
    "momentum_ignition": ("fast", "slow", "waiting"),
    "pump_and_dump": (PAPER, "fast", "slow"),
    MARKING: ("last_seconds", "last_minutes", "last_minute"),
}
_SCRIPTS: dict[str, Callable[[Market, Draws, int, str], Script]] = {
    "spoofing": order_scripts.spoofing,
    "layering": order_scripts.layering,
    "flipping": order_scripts.flipping,
    "quote_stuffing": order_scripts.quote_stuffing,
    "momentum_ignition": trade_scripts.momentum_ignition,
    "pump_and_dump": trade_scripts.pump_and_dump,
}
_LEAST_SLOT = 30 * SECOND
_QUIET = 10 * SECOND  # after a fraud that overran its slot


class Planned(NamedTuple):
    """A fraud to be played. Marking ends ``at`` its time, and any other starts then."""

    kind: str
    variation: str
    at: int


class Injected(NamedTuple):
    """A day with frauds in it, and the ``rows`` that its flow is made of.

    ``truth`` has ``fraud, kind, variation, is_kept_out, start, end, events, order_ids``.
    """

    flow: Flow
    rows: pl.DataFrame
    truth: pl.DataFrame


def plan_frauds(
    counts: Mapping[str, int],
    periods: Sequence[Span],
    marks: Sequence[Span],
    rng: np.random.Generator,
    *,
    with_all: bool,
) -> list[Planned]:
    """Give each fraud an equal slot of some periods, and each of ``marks`` that ends in them one marking.

    Unless ``with_all``, the variations that are kept out are not drawn.
    """

    def planned(kind: str, at: int) -> Planned:
        variations = VARIATIONS[kind] if with_all else VARIATIONS[kind][:-1]
        return Planned(kind, variations[rng.integers(len(variations))], at)

    reached = [mark for mark in marks if any(start < mark[0] and mark[1] <= end + MINUTE for start, end in periods)]
    free = [
        part
        for period in periods
        for part in without(period, [(start - MINUTE, end + 2 * MINUTE) for start, end in reached])
    ]
    kinds = [kind for kind, count in counts.items() if kind != MARKING for _ in range(count)]
    lengths = [max(0, end - start - 2 * MINUTE) for start, end in free]  # room for a last fraud to end
    slot = sum(lengths) // (len(kinds) + len(free) or 1)
    if slot < _LEAST_SLOT:
        raise NotEnoughDataError(
            f"{len(kinds)} frauds do not fit: the period has room for {sum(lengths) // _LEAST_SLOT}"
        )
    starts = [
        start + at * slot for (start, _), length in zip(free, lengths, strict=True) for at in range(length // slot)
    ]
    plan = [
        planned(kind, start + int(rng.integers(slot // 8, slot // 4)))
        for kind, start in zip(kinds, rng.permutation(starts).tolist(), strict=False)
    ]
    plan += [planned(MARKING, end) for _, end in reached if counts.get(MARKING)]
    return sorted(plan, key=lambda fraud: fraud.at)


@dataclass(frozen=True)
class Injector:
    """A day's moves, held in memory, which can be given frauds any number of times."""

    flow: Flow
    real: pl.DataFrame
    habits: Habits

    @classmethod
    def of(cls, flow: Flow, moves: pl.DataFrame, usual: pl.Expr) -> "Injector":
        """The frauds take their habits from the ``usual`` moves."""
        habits = Habits.of(moves.filter(usual))
        move = pl.col("move")
        order = pl.struct("seq", "order_id", "size")
        executes = (move == Move.TRADE) & (move.shift(-1) == Move.FILL) & (order == order.shift(-1))
        rows = moves.with_columns(
            move=pl.when(executes.shift()).then(EXECUTE).otherwise(move),
            size=pl.col("size").fill_null(0),
            is_told_by_its_fill=executes.fill_null(False),
            fraud=-1,
        ).filter(is_told_by_its_fill=False)
        return cls(flow, rows.select(ROW_SCHEMA.names()).cast(ROW_SCHEMA), habits)

    def inject(self, plan: Sequence[Planned], rng: np.random.Generator) -> Injected:
        """Play a plan in the order of time. A fraud that meets an empty side ends there."""
        draws = Draws(self.habits, rng)
        market = Market(draws, self.flow.instrument.visible_depth)
        real = _Cursor(self.real)
        parts = []
        free_from = 0
        for number, fraud in enumerate(plan):
            start, script = _script(market, draws, fraud)
            market.now = self._on_the_clock(max(start, free_from))
            first = real.position
            for row in real.until(market.now):
                market.follow(row)
            parts.append(self.real[first : real.position])
            market.fraud = number
            with suppress(EmptySideError):
                self._play(market, script, real)
            if fraud.kind == MARKING:  # the book stays where it was pushed until the mark is taken
                self._play(market, iter([max(0, fraud.at - market.now) / SECOND]), real)
            if real.position < self.real.height or fraud.kind != MARKING:
                market.finish()
            parts.append(pl.DataFrame(market.rows, ROW_SCHEMA, orient="row"))
            market.rows = []
            free_from = market.now + _QUIET
        rows = renumbered(pl.concat([*parts, self.real[real.position :]]), self.flow.has_orders)
        return Injected(flow_of(rows, self.flow), rows, _truth(rows, plan))

    def _play(self, market: Market, script: Script, real: "_Cursor") -> None:
        exact = market.now
        for seconds in script:
            exact += int(seconds * SECOND)
            market.now = self._on_the_clock(exact)
            for row in real.until(market.now):
                market.let_happen(row)

    def _on_the_clock(self, ns: int) -> int:
        return ns // self.habits.clock_step * self.habits.clock_step


class _Cursor:
    def __init__(self, rows: pl.DataFrame) -> None:
        self.position = 0
        self._ts = rows["ts"].to_numpy()
        self._rows = map(Row._make, chain.from_iterable(part.rows() for part in rows.iter_slices()))

    def until(self, ts: int) -> Iterator[Row]:
        """Yield the next rows, up to and at a time."""
        while self.position < len(self._ts) and self._ts[self.position] <= ts:
            self.position += 1
            yield next(self._rows)


def _script(market: Market, draws: Draws, fraud: Planned) -> tuple[int, Script]:
    """Return when a fraud starts, and its script."""
    side = BUY if draws.chance(0.5) else SELL
    if fraud.kind != MARKING:
        return fraud.at, _SCRIPTS[fraud.kind](market, draws, side, fraud.variation)
    seconds = draws.between(*trade_scripts.MARKING_SECONDS[fraud.variation])
    return fraud.at - int((seconds + 0.05) * SECOND), trade_scripts.marking_the_close(market, draws, side, seconds)


def _truth(rows: pl.DataFrame, plan: Sequence[Planned]) -> pl.DataFrame:
    about = [(number, kind, name, name == VARIATIONS[kind][-1]) for number, (kind, name, _) in enumerate(plan)]
    schema = {"fraud": pl.Int64, "kind": pl.String, "variation": pl.String, "is_kept_out": pl.Boolean}
    played = rows.group_by("fraud").agg(
        start=pl.col("ts").min(),
        end=pl.col("ts").max(),
        events=pl.len(),
        order_ids=pl.col("order_id").filter(pl.col("order_id") > 0).unique().sort(),
    )
    return pl.DataFrame(about, schema, orient="row").join(played, on="fraud", maintain_order="left")
