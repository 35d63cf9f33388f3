"""Which kinds of manipulation a feed cannot show, so that a quiet day is not taken for a clean one."""

from collections.abc import Sequence

import polars as pl

from tickloom.features.anomaly.patterns.columns import PARTICIPANT_DAYS
from tickloom.lake.files import scan_frame
from tickloom.studies.anomaly.days import SymbolDay


def blind_spots(days: Sequence[SymbolDay]) -> list[str]:
    """Say in sentences what none of a date's partitions can show."""
    content = {part for day in days for part in day.stored.info.content}
    sentences = []
    if content == {"trades"}:
        sentences.append("Trades alone cannot show spoofing, layering, flipping, quote stuffing or momentum ignition.")
    elif not any(day.scan().select(pl.col("bid_size").count()).collect().item() for day in days):
        sentences.append("Quotes with no sizes cannot show spoofing, layering or flipping.")
    elif all(day.stored.info.depth == 1 for day in days):
        sentences.append("One level cannot show spoofing or layering behind the best price.")
    if "trades" not in content:
        sentences.append("With no trades, momentum ignition can show only as a price spike.")
    elif not any(map(_names_both_sides, days)):
        sentences.append("Wash trading cannot be seen, since the trades do not name both parties.")
    if not any(day.hours.marks for day in days):
        sentences.append("Marking the close is not looked for, since the venue's close is not known.")
    return sentences


def _names_both_sides(day: SymbolDay) -> bool:
    """Say whether more sides are named than there are trades, which naming the resting side alone cannot give."""
    named = scan_frame(day.stored.path(PARTICIPANT_DAYS)).select((pl.col("trades") + pl.col("self_trades")).sum())
    sides = named.collect().item()
    return bool(sides and sides > scan_frame(day.stored.path("trades")).select(pl.len()).collect().item())
