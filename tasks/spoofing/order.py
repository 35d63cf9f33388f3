"""Score single orders of the lake, each with a model that knew nothing of its future."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.features.spoofing.compute import features_of_orders
from tickloom.feeds.options import ReadOptions
from tickloom.lake.files import scan_frame
from tickloom.models.splits import Fold
from tickloom.models.spoofing.orders import fit_orders
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.models.spoofing.rtsp import Rtsp
from tickloom.tasks.faults import Failure, attempt
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.spoofing.cohort import Cohort, Unit, find_cohorts
from tickloom.tasks.spoofing.live import registered_model
from tickloom.tasks.spoofing.rows import completed, load_orders
from tickloom.venues import iso_time
from tickloom.workspace import Workspace

_MAX_MATCHES = 5


def score_orders(workspace: Workspace, ids: Sequence[int], where: ReadOptions) -> Outcome:
    """Score the orders with these ids, in the partitions of the given venue, symbols and date."""
    units = [(cohort, unit) for cohort in find_cohorts(workspace)[0] for unit in cohort.units]
    units = [(cohort, unit) for cohort, unit in units if where.keeps(unit.target.partition)]
    found = [(cohort, unit, order) for cohort, unit in units for order in _orders(unit, ids).iter_slices(1)]
    outcome = Outcome("score", facts={"orders": []})
    for order_id in dict.fromkeys(ids):
        own = [match for match in found if match[2]["order_id"][0] == order_id]
        if len(own) > _MAX_MATCHES:
            raise UsageError(f"{len(own)} orders have the id {order_id}; say which with --symbol and --date")
        if not own:
            outcome.failures.append(f"order {order_id}: no limit order with this id is placed in the chosen partitions")
        for cohort, unit, order in own:
            facts = attempt(_score, workspace, cohort, unit, order)
            if isinstance(facts, Failure):
                outcome.failures.append(f"order {order_id} of {unit.target.partition}: {facts.message}")
            else:
                outcome.facts["orders"].append(facts)
                outcome.summary += _lines(cohort, unit, facts)
    return outcome


def _orders(unit: Unit, ids: Sequence[int]) -> pl.DataFrame:
    orders = scan_frame(unit.target.path("orders"))
    wanted = pl.col("order_id").is_in(pl.Series([each for each in ids if each < 2**64], dtype=pl.UInt64).implode())
    return orders.filter(wanted).drop_nulls(["ts", "price"]).collect()


def _model_before(workspace: Workspace, cohort: Cohort, unit: Unit, ts: int) -> tuple[Rtsp, str | None]:
    """Use the registered model if the order is later than its training, and else fit one on what came before."""
    record = SpoofingRecord.load(workspace, cohort.venue)
    if record and record.label_source == cohort.label_source and ts > record.trained_until:
        model, uri = registered_model(workspace, cohort.venue)
        if model.orders and ts > model.orders.training.until:
            return model.orders, uri
    window = cohort.window(unit.date)
    earlier = Fold(min(each.hours[0] for each in window), ts, ts).train(load_orders(cohort, window))
    try:
        return fit_orders(earlier, cohort.settings), None
    except NotEnoughDataError as error:
        raise NotEnoughDataError(f"too little came before it to fit a model: {error}") from None


def _score(workspace: Workspace, cohort: Cohort, unit: Unit, order: pl.DataFrame) -> dict[str, Any]:
    ts = order["ts"].cast(pl.Int64).item()
    model, uri = _model_before(workspace, cohort, unit, ts)
    rows = completed(features_of_orders(unit.target.recording(), order), unit, model.steps > 1)
    return vars(unit.target.partition) | {
        **order.select("order_id", "side", "price", "size").row(0, named=True),
        "ts": iso_time(ts),
        **model.score(rows).select("rtsp", "probability").row(0, named=True),
        "usual_probability": model.training.rate,
        "drivers": [driver._asdict() for driver in model.drivers(model.observe(rows))[0]],
        "label_source": cohort.label_source,
        "model_uri": uri,
        "trained_until": iso_time(model.training.until),
    }


def _lines(cohort: Cohort, unit: Unit, facts: dict[str, Any]) -> list[str]:
    drivers = ", ".join(
        f"{own['feature']} = {own['value']:.4g}" if own["value"] is not None else f"{own['feature']} is null"
        for own in facts["drivers"]
    )
    return [
        "order {order_id} of {partition}: {side} {size:.15g} at {price:.15g}, {ts}".format(
            partition=unit.target.partition, **facts
        ),
        "  score {rtsp:.3f}; probability {probability:.3%} against {usual_probability:.3%} for any order".format(
            **facts
        ),
        f"  raised by {drivers or 'no single feature'}",
        f"  {facts['model_uri'] or 'a model fitted for it'}, on data until {facts['trained_until']}; {cohort}",
    ]
