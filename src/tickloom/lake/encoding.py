"""Spilled records as the columns that the lake stores."""

from collections.abc import Iterator

import numpy as np
import polars as pl
import pyarrow as pa
import xxhash

from tickloom.compiled import Array, compiled
from tickloom.lake.codes import Action, Flag
from tickloom.lake.events import EVENT_SCHEMA
from tickloom.lake.frames import arrow_array
from tickloom.lake.scaling import NO_VALUE, to_scaled
from tickloom.lake.spill import NO_ID, RECORD

_COPIED = ("ts", "action", "side", "flags", "order_id", "trade_id", "participant")
_NONE = {"side": 0, "order_id": NO_ID, "trade_id": NO_ID, "price": NO_VALUE, "size": NO_VALUE}


class Encoder:
    """Converts one piece's blocks, and learns what its footer has to say."""

    def __init__(self, decimals: dict[str, int], participants: dict[int, str]) -> None:
        self._decimals = decimals
        self._participants = participants
        self.digest = xxhash.xxh3_128()
        self.rows = 0
        self.first_ts = 2**63 - 1
        self.last_ts = NO_VALUE
        self.has_trades = False

    def tables(self, blocks: Iterator[Array]) -> Iterator[pa.Table]:
        """Turn each block of records into a table with the stored columns."""
        for records in blocks:
            self.digest.update(records.view(np.uint8).data)
            columns = {"seq": np.empty(len(records), np.int64)}
            columns |= {name: np.empty(len(records), RECORD[name]) for name in _COPIED}
            self.has_trades |= _split(records, self.rows, *columns.values())
            self.rows = int(columns["seq"][-1])
            ts = columns["ts"]
            self.first_ts = min(self.first_ts, int(ts.min()))
            self.last_ts = max(self.last_ts, int(ts.max()))
            columns["ts"] = ts.view("datetime64[ns]")
            for name, decimals in self._decimals.items():
                columns[name] = to_scaled(records[name], decimals)
                columns[f"{name}_decimals"] = np.full(len(records), decimals, np.int8)
            arrays = {}
            for name, values in columns.items():
                missing = values == _NONE[name] if name in _NONE else None
                arrays[name] = arrow_array(values, missing)
            arrays["participant"] = self._participant_names(columns["participant"])
            yield pa.Table.from_arrays([arrays[name] for name in EVENT_SCHEMA], names=EVENT_SCHEMA.names())

    def _participant_names(self, codes: Array) -> pa.Array:
        """Few events have one, so only those are looked up."""
        named = np.flatnonzero(codes)
        if not len(named):
            return pa.nulls(len(codes), pa.large_string())
        distinct, places = np.unique(codes[named], return_inverse=True)
        indices = np.zeros(len(codes), np.int32)
        indices[named] = places
        names = pl.Series([self._participants[code] for code in distinct.tolist()]).to_arrow()
        return names.take(arrow_array(indices, codes == 0))


@compiled
def _split(
    records: Array,
    rows: int,
    seq: Array,
    ts: Array,
    actions: Array,
    sides: Array,
    flags: Array,
    order_ids: Array,
    trade_ids: Array,
    participants: Array,
) -> bool:
    """Copy fields to columns in one pass, numbering the vendor's rows. Return whether any is a trade."""
    has_trades = False
    for at, record in enumerate(records):
        rows += not record.flags & Flag.IMPLIED
        seq[at] = rows
        ts[at] = record.ts
        actions[at] = record.action
        sides[at] = record.side
        flags[at] = record.flags
        order_ids[at] = record.order_id
        trade_ids[at] = record.trade_id
        participants[at] = record.participant
        has_trades |= record.action == Action.EXECUTE or Action.TRADE <= record.action <= Action.CROSS
    return has_trades
