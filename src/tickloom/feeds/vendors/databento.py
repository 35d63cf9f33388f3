"""Databento's DBN files, versions 1 to 3, and its CSV: MBO, MBP-1, MBP-10 and trades."""

import re
from collections.abc import Iterator

import databento_dbn as dbn
import numpy as np
import polars as pl

from tickloom.feeds.base import Batch, Feed, RawFile
from tickloom.feeds.binary import Blocks, open_blocks
from tickloom.feeds.delimited import Column, Kind
from tickloom.feeds.layout import Layout
from tickloom.feeds.mapped.mapping import Columns, Mapping
from tickloom.feeds.mapped.timing import Clock, epoch_unit
from tickloom.feeds.rows import Rows
from tickloom.feeds.sequences import Lookback
from tickloom.feeds.timestamps import DateOrder
from tickloom.feeds.vendors.databento_events import level_names, to_batches
from tickloom.venues import DAY

# By schema: the record's class, its type number and its levels.
_SCHEMAS = {
    "mbo": (dbn.MBOMsg, 160, 0),
    "mbp-1": (dbn.MBP1Msg, 1, 1),
    "mbp-10": (dbn.MBP10Msg, 10, 10),
    "trades": (dbn.TradeMsg, 0, 0),
}
_MAX_METADATA_BYTES = 2**30
_LETTERS = pl.Series([chr(code) for code in range(256)])
_TIMES = ("ts_event", "ts_recv")
_ANY_TIMES = Mapping(columns=Columns(time="ts_event", price="price"))
_LEAST_FIXED_PRICE = 10**7  # a cent


def _prices(depth: int) -> list[str]:
    bids, _, asks, _ = level_names(depth)
    return ["price", *bids, *asks]


def _natural(name: str) -> pl.Expr:
    fixed = pl.col(name).cast(pl.Float64)
    return pl.when(fixed < float(dbn.UNDEF_PRICE)).then(fixed / dbn.FIXED_PRICE_SCALE)


class DatabentoBinary(Feed):
    """Reads DBN files. Any other file given as ``--feed databento`` is read as the vendor's CSV."""

    name = "databento"

    def recognises(self, file: RawFile) -> bool:
        return file.head.startswith(b"DBN") and len(file.head) > 3 and file.head[3] < 32

    def read(self, file: RawFile) -> Iterator[Batch]:
        if not self.recognises(file):
            yield from DatabentoCsv().read(file)
            return
        with open_blocks(file) as blocks:
            metadata = _metadata(file, blocks)
            schema = str(metadata.schema or "mixed")
            if schema not in _SCHEMAS:
                raise file.error(f"its schema is {schema}; the schemas read are {', '.join(_SCHEMAS)}", "byte 0")
            records = _named(file, _records(file, blocks, schema, metadata.ts_out), _symbols(metadata))
            _, _, depth = _SCHEMAS[schema]
            yield from to_batches(file, records, has_orders=schema == "mbo", depth=depth)


def _metadata(file: RawFile, blocks: Blocks) -> dbn.Metadata:
    prelude = blocks.take(8, "its metadata")
    size = int.from_bytes(prelude[4:], "little")
    if not 1 <= prelude[3] <= dbn.DBN_VERSION:
        raise file.error(f"DBN version {prelude[3]} is not one of 1 to {dbn.DBN_VERSION}", "byte 3")
    if size > _MAX_METADATA_BYTES:
        raise file.error(f"its metadata claims {size:,} bytes, and the limit is {_MAX_METADATA_BYTES:,}", "byte 4")
    encoded = prelude + blocks.take(size, "its metadata")
    try:
        return dbn.Metadata.decode(encoded)
    except BaseException as error:  # the library's panics are not Exceptions
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        raise file.error(f"its metadata is damaged ({error})", "byte 8") from None


def _symbols(metadata: dbn.Metadata) -> dict[int, list[tuple[range, str]]]:
    """Give each instrument id its symbols, each with the days since 1970 on which it holds."""
    symbols: dict[int, list[tuple[range, str]]] = {}
    epoch = 719_163  # the ordinal of 1970-01-01
    for requested, intervals in metadata.mappings.items():
        for interval in intervals:
            if str(metadata.stype_in) == "instrument_id":
                number = requested
                symbol = interval["symbol"]
            else:
                number = interval["symbol"]
                symbol = requested
            if number.isdecimal() and symbol:
                days = range(interval["start_date"].toordinal() - epoch, interval["end_date"].toordinal() - epoch)
                symbols.setdefault(int(number), []).append((days, symbol))
    return symbols


def _records(file: RawFile, blocks: Blocks, schema: str, has_ts_out: bool) -> Iterator[Rows]:
    kind, number, depth = _SCHEMAS[schema]
    fields = list(kind._dtypes)  # type: ignore[attr-defined]
    if has_ts_out:
        fields.append(("ts_out", "u8"))
    layout = np.dtype(fields)
    wanted = [name for name in layout.names or () if not re.fullmatch(r"length|rtype|ts_out|..._ct_\d\d", name)]
    for data in blocks:
        records = np.frombuffer(data, layout, len(data) // layout.itemsize)
        places = blocks.offset + layout.itemsize * np.arange(len(records))
        blocks.consume(records.nbytes)
        foreign = (records["length"] != layout.itemsize // 4) | (records["rtype"] != number)
        if foreign.any():
            raise file.error(f"the record is not one of schema {schema}", f"byte {places[foreign][0]}")
        columns = {name: np.ascontiguousarray(records[name]) for name in wanted}
        letters = {name: _LETTERS.gather(columns.pop(name).view(np.uint8)) for name in ("action", "side")}
        frame = pl.DataFrame({**columns, **letters, "line": places}).with_columns(
            pl.col(_TIMES).cast(pl.Int64, strict=False), *map(_natural, _prices(depth))
        )
        yield Rows(frame, str(file), "byte")


def _named(file: RawFile, records: Iterator[Rows], symbols: dict[int, list[tuple[range, str]]]) -> Iterator[Rows]:
    """Add ``symbol``. An instrument that nothing names takes ``--symbol`` if it is the only one, else its id."""
    only: int | None = None
    for rows in records:
        if "symbol" in rows.frame:
            yield rows
            continue
        keyed = rows.frame.with_columns(day=pl.coalesce("ts_recv", "ts_event", 0) // DAY)
        distinct = keyed.select("instrument_id", "day").unique(maintain_order=True)
        names = []
        for number, day in distinct.iter_rows():
            name = next((symbol for days, symbol in symbols.get(number, ()) if day in days), None)
            if not symbols and file.options.symbols:
                only = number if only is None else only
                rows.refuse(
                    pl.col("instrument_id") != only,
                    "instrument_id",
                    "is a second instrument, so --symbol cannot name the file's",
                )
                name = file.required_symbol()
            elif name is None:
                file.notes.add(f"{file}: instruments that it does not name are filed under their ids")
            names.append(name or str(number))
        named = distinct.with_columns(symbol=pl.Series(names, dtype=pl.String))
        yield Rows(
            keyed.join(named, on=["instrument_id", "day"], how="left", maintain_order="left"), rows.file, rows.unit
        )


class DatabentoCsv(Feed):
    """Reads the vendor's CSV, with prices and times either raw or formatted."""

    name = "databento"

    def recognises(self, file: RawFile) -> bool:
        return _layout(file) is not None

    def read(self, file: RawFile) -> Iterator[Batch]:
        layout = _layout(file)
        if layout is None:
            raise file.error("expected DBN, or a header with ts_event, action, side, price and size", 1)
        depth = sum(bool(re.fullmatch(r"bidpx\d\d", name)) for name in layout.names)
        has_orders = not depth and layout.find("order_id") is not None
        kinds: dict[str, Kind] = {
            "ts_event": "time",
            "action": "text",
            "side": "text",
            "price": "number",
            "size": "number",
        }
        kinds |= {name: "number" for names in level_names(depth) for name in names}
        if has_orders:
            kinds["order_id"] = "id"
        if lacking := [name for name in kinds if layout.find(name) is None]:
            raise file.error(f"the header lacks {', '.join(lacking)}", layout.first_line - 1)
        kinds |= {
            "ts_recv": "time",
            "flags": "integer",
            "sequence": "integer",
            "publisher_id": "integer",
            "instrument_id": "integer",
            "symbol": "text",
        }
        columns = [
            Column(name, position, kind, optional=kind == "number")
            for name, kind in kinds.items()
            if (position := layout.find(name)) is not None
        ]
        clocks = {column.name: _clock(file, layout, column) for column in columns if column.name in _TIMES}
        records = _from_text(file.table(layout).read(columns), clocks, depth, _has_fixed_prices(file, layout, depth))
        yield from to_batches(file, _named(file, records, {}), has_orders, depth)


def _layout(file: RawFile) -> Layout | None:
    return file.header({"tsevent", "action", "side", "price", "size"}.issubset)


def _has_fixed_prices(file: RawFile, layout: Layout, depth: int) -> bool:
    """The vendor writes either decimals or whole billionths."""
    columns = [Column(name, layout.find(name) or 0, "number", optional=True) for name in _prices(depth)]
    for rows in file.table(layout).read(columns):
        prices = pl.concat(rows.frame.drop("line")).drop_nulls().abs()
        if (prices != 0).any():
            return bool((prices == prices.round()).all() and (prices >= _LEAST_FIXED_PRICE).any())
    return False


def _from_text(batches: Iterator[Rows], clocks: dict[str, Clock], depth: int, has_fixed_prices: bool) -> Iterator[Rows]:
    defaults = {
        "ts_recv": pl.col("ts_event"),
        "flags": pl.lit(dbn.F_LAST),
        "publisher_id": pl.lit(None, pl.Int64),
        "instrument_id": pl.lit(0),
        "sequence": pl.lit(0),
    }
    for rows in batches:
        rows = rows.with_columns(
            **{name: clock.utc(rows.with_columns(time=pl.col(name))) for name, clock in clocks.items()}
        )
        rows = rows.with_columns(**{name: value for name, value in defaults.items() if name not in rows.frame})
        yield rows.with_columns(*map(_natural, _prices(depth))) if has_fixed_prices else rows


def _clock(file: RawFile, layout: Layout, column: Column) -> Clock:
    """The vendor writes UTC, but a file that has been through other hands may not."""
    options = file.options
    first = layout.first_row[column.position] if layout.first_row else ""
    order = DateOrder(
        options.date_order, lambda: (rows.frame[column.name] for rows in file.table(layout).read([column]))
    )
    return Clock(_ANY_TIMES, epoch_unit(first), options.tz, {"time": order}, file.required_date, Lookback("ts", []))
