"""The desk's templates, and what a case's page and its exported file have in common."""

from pathlib import Path

import polars as pl

import tickloom.report
from tickloom.report.templating import templates_in
from tickloom.review.case import Case
from tickloom.venues import origin
from tickloom.verdicts.record import SPOOFING_KINDS, Verdict

STATIC = Path(__file__).parent / "static"
_TEMPLATES = templates_in(Path(__file__).parent / "templates", Path(tickloom.report.__file__).parent / "templates")


def compile_templates() -> None:
    for name in _TEMPLATES.list_templates():
        _TEMPLATES.get_template(name)


def render(template: str, **content: object) -> str:
    return _TEMPLATES.get_template(template).render(version=tickloom.__version__, **content)


def about_case(case: Case, verdicts: list[Verdict], most_orders: int | None = None) -> dict[str, object]:
    """An order is ticked if the latest verdict confirmed it, or while none has if it is suspect.

    Only the ``most_orders`` largest are listed, and any that a verdict would speak of.
    """
    confirmed = verdicts[-1].confirmed_order_ids if verdicts else []
    is_confirmed = pl.col("order_id").is_in(pl.Series(confirmed, dtype=pl.UInt64).implode())
    orders = case.involved.orders.with_columns(
        pl.col("ts", "end_ts").cast(pl.Int64),
        is_confirmed=is_confirmed,
        is_ticked=is_confirmed if confirmed else "is_suspect",
    )
    if most_orders:
        place = pl.col("size").fill_null(0).rank("ordinal", descending=True)
        orders = orders.filter(pl.col("is_suspect") | pl.col("is_ticked") | (place <= most_orders))
    owners = case.involved.events.drop_nulls("participant").unique("order_id", keep="first")
    return {
        "case": case,
        "alert": case.alert,
        "data": origin(case.alert.venue),
        "orders": orders.join(owners["order_id", "participant"], on="order_id", how="left").sort("seq").to_dicts(),
        "teaches": case.alert.kind in SPOOFING_KINDS,
        "verdicts": verdicts,
    }
