"""Score single orders of the lake, each with a model that knew nothing of its future."""

from collections.abc import Sequence

import polars as pl

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.faults import Failure, attempt
from tickloom.features.spoofing.compute import features_of_orders
from tickloom.features.spoofing.history import with_flag_history
from tickloom.feeds.options import ReadOptions
from tickloom.lake.files import scan_frame
from tickloom.models.splits import Fold
from tickloom.models.spoofing.forecaster import Driver, Forecaster
from tickloom.models.spoofing.orders import fit_orders, order_scores
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.outcome import Outcome
from tickloom.studies.spoofing import SpoofingStudy
from tickloom.studies.spoofing.days import SymbolDay, VenueDays
from tickloom.studies.spoofing.rows import completed, load_orders
from tickloom.studies.spoofing.tables import known_flags
from tickloom.tasks.spoofing.live import registered_model
from tickloom.venues import iso_time
from tickloom.workspace import Workspace

_MAX_MATCHES = 5


def score_orders(workspace: Workspace, study: SpoofingStudy, ids: Sequence[int], where: ReadOptions) -> Outcome:
    """Score the orders with these ids, in the partitions of the given venue, symbols and date."""
    venues, _ = study.venues(workspace)
    days = [(venue, day) for venue in venues for day in venue.days if where.keeps(day.stored.partition)]
    found = [(venue, day, order) for venue, day in days for order in _orders(day, ids).iter_slices(1)]
    scored: list[dict[str, object]] = []
    outcome = Outcome("score", facts={"orders": scored})
    for order_id in dict.fromkeys(ids):
        matches = [(venue, day, order) for venue, day, order in found if order["order_id"][0] == order_id]
        if len(matches) > _MAX_MATCHES:
            raise UsageError(f"{len(matches)} orders have the id {order_id}; say which with --symbol and --date")
        if not matches:
            outcome.failures.append(f"order {order_id}: no limit order with this id is placed in the chosen partitions")
        for venue, day, order in matches:
            result = attempt(_score, workspace, venue, day, order)
            if isinstance(result, Failure):
                outcome.fail(f"order {order_id} of {day.stored.partition}", result)
            else:
                scored.append(result.facts)
                outcome.summary += result.summary
    return outcome


def _orders(day: SymbolDay, ids: Sequence[int]) -> pl.DataFrame:
    possible = pl.Series([order_id for order_id in ids if order_id < 2**64], dtype=pl.UInt64)
    orders = scan_frame(day.stored.path("orders")).filter(pl.col("order_id").is_in(possible.implode()))
    return orders.drop_nulls(["ts", "price"]).collect()


def _model_before(workspace: Workspace, venue: VenueDays, day: SymbolDay, ts: int) -> tuple[Forecaster, str | None]:
    """Use the registered model if the order is later than its training, and else fit one on what came before."""
    record = SpoofingRecord.load(workspace, venue.venue)
    if record and record.label_source == venue.label_source and ts > record.trained_until:
        model, uri = registered_model(workspace, venue.venue)
        if model.orders and ts > model.orders.training.until:
            return model.orders, uri
    window = venue.window(day.date)
    earlier = Fold(min(known.hours[0] for known in window), ts, ts).train(load_orders(venue, window, ts))
    try:
        return fit_orders(earlier, venue.settings), None
    except NotEnoughDataError as error:
        raise NotEnoughDataError(f"too little came before it to fit a model: {error}") from None


def _score(workspace: Workspace, venue: VenueDays, day: SymbolDay, order: pl.DataFrame) -> Outcome:
    ts = order["ts"].cast(pl.Int64).item()
    model, uri = _model_before(workspace, venue, day, ts)
    rule = venue.settings.rule
    features = with_flag_history(features_of_orders(day.stored.recording(), order, rule), known_flags(day.stored))
    rows = completed(features, day, model.steps > 1)
    risk, rtsp, probability = order_scores(model, rows, rule).select("risk", "rtsp", "probability").row(0)
    drivers = model.drivers(model.observe(rows))[0]
    placed = order.select("order_id", "side", "price", "size").row(0, named=True)
    trained_until = iso_time(model.training.until)
    facts: dict[str, object] = {
        **vars(day.stored.partition),
        **placed,
        "ts": iso_time(ts),
        "risk": risk,
        "rtsp": rtsp,
        "probability": probability,
        "usual_probability": model.training.rate,
        "drivers": [driver._asdict() for driver in drivers],
        "label_source": venue.label_source,
        "model_uri": uri,
        "trained_until": trained_until,
    }
    terms = f"{placed['side']} {placed['size']:.15g} at {placed['price']:.15g}"
    lines = [
        f"order {placed['order_id']} of {day.stored.partition}: {terms}, {iso_time(ts)}",
        f"  risk {risk:.3%} against {model.training.rate:.3%} for any order; RTSP {rtsp:.3f}",
        f"  RTSP is raised by {', '.join(map(_spelled, drivers)) or 'no single feature'}",
        f"  {uri or 'a model fitted for it'}, on data until {trained_until}; {venue}",
    ]
    return Outcome("score", lines, facts)


def _spelled(driver: Driver) -> str:
    return f"{driver.feature} is null" if driver.value is None else f"{driver.feature} = {driver.value:.4g}"
