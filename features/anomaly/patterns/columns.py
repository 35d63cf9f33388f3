"""The scenarios, and the columns of the table of patterns. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

PATTERNS = "patterns"
PARTICIPANT_DAYS = "participant_days"

FLICKER = "flicker"  # orders cancelled as soon as they are placed
WITHDRAWAL = "withdrawal"  # one or two large orders that rested, and were cancelled
STACK = "stack"  # three or more
FLIP = "flip"  # either, and then at once the other side
PUSH = "push"  # aggressive trades in one direction
REVERSAL = "reversal"  # a push that is undone
JUMP = "jump"  # a move of the price
MARK = "mark"  # a push, or with no trades a jump, at the close or the fix
LOOP = "loop"  # trades that bring the same quantity back to its seller
OF_THE_PRICE = (PUSH, REVERSAL, JUMP, MARK)

MEASURES = (
    "count relative_size levels distance seconds life_seconds placing_seconds cancelling_seconds "
    "opposite_size wait_seconds order_gap_seconds hit_size own_fill replaced relative_count relative_move move_bps "
    "retraced seconds_to_close"
).split()
PATTERN_COLUMNS: Columns = (
    {"seq": "BIGINT", "ts": TIME, "start_ts": TIME, "scenario": "VARCHAR", "span_ns": "BIGINT", "side": "VARCHAR"}
    | {"time_of_day": "BIGINT", "strength": "DOUBLE"}
    | dict.fromkeys(MEASURES, "DOUBLE")
    | {"key_seq": "BIGINT", "trades_so_far": "BIGINT", "participants": "VARCHAR[]"}
)
PARTICIPANT_COLUMNS: Columns = (
    {"participant": "VARCHAR"}
    | dict.fromkeys(("orders", "cancels", "trades", "self_trades"), "BIGINT")
    | dict.fromkeys(("order_to_trade", "bought", "sold", "net_position", "close_share"), "DOUBLE")
)
