"""Events that a program hands over, one at a time or as a frame, under the same checks as a file's."""

import datetime
import math
import operator

import polars as pl

from tickloom.compiled import Array
from tickloom.errors import UsageError, suggest
from tickloom.feeds.packing import FAULTS, NAMES, fault_of, pack
from tickloom.feeds.rows import Rows
from tickloom.lake.spill import NO_ID
from tickloom.venues import to_ns

_SIDES = NAMES["side"] | {None: 0}


def time_in_ns(ts: int | datetime.datetime) -> int:
    """Convert a time to UTC nanoseconds. One with no zone is UTC."""
    if isinstance(ts, datetime.datetime):
        whole_microseconds = to_ns(ts if ts.tzinfo else ts.replace(tzinfo=datetime.UTC))
        return whole_microseconds + int(getattr(ts, "nanosecond", 0))  # which pandas keeps
    try:
        return operator.index(ts)
    except TypeError:
        raise UsageError(f"ts must be a datetime or whole nanoseconds, not {ts!r}") from None


def side_code(side: str | None) -> int:
    """Return the stored number of ``buy``, ``sell`` or None."""
    if side not in _SIDES:
        raise UsageError(f"side must be 'buy' or 'sell', not {side!r}")
    return _SIDES[side]


def pack_event(
    ts: int | datetime.datetime,
    action: str,
    side: str | None,
    order_id: int | None,
    price: float | None,
    size: float | None,
    flags: int,
) -> tuple[float, ...]:
    """Return the fields of one ``spill.RECORD``."""
    if action not in NAMES["action"]:
        raise UsageError(f"unknown action {action!r}; {suggest(str(action), NAMES['action'])}")
    time = ts if type(ts) is int else time_in_ns(ts)
    code = NAMES["action"][action]
    sign = side_code(side)
    price = math.nan if price is None else float(price)
    size = math.nan if size is None else float(size)
    if order_id is not None and not 0 <= operator.index(order_id) < NO_ID:
        raise UsageError(f"order_id must fit 64 bits with no sign, and {order_id} does not")
    if not 0 <= flags < 2**15 or abs(time) >= 2**63:
        raise UsageError(f"flags {flags} or ts {ts} is out of range")
    if (fault := fault_of(time, code, sign, order_id is not None, price, size, flags)) >= 0:
        raise UsageError(f"{action} at {ts}: {': '.join(FAULTS[fault])}")
    return time, NO_ID if order_id is None else order_id, NO_ID, price, size, 0, flags, code, sign


def pack_frame(events: pl.DataFrame) -> Array:
    """Return a frame's events in the layout of ``spill.RECORD``."""
    if lacking := [name for name in ("symbol", "ts", "action") if name not in events]:
        raise UsageError(f"the frame lacks {', '.join(lacking)}")
    rows = Rows(events.drop("participant", strict=False).with_columns(line=pl.int_range(pl.len())), "the frame", "row")
    rows.refuse(pl.col("symbol").is_null(), "symbol", "a value is required")
    return pack(rows, lambda name: 0)
