"""What in a workspace is fresh, stale or failed."""

from typing import Any

from tickloom.lake.failures import open_failures
from tickloom.lake.files import read_footer, read_frame
from tickloom.lake.layout import Lake
from tickloom.lake.precedence import choose
from tickloom.lake.promotions import decisions_on
from tickloom.lake.sources import describe_set_aside, pieces_of
from tickloom.tasks.build import find_targets, stale_products
from tickloom.tasks.products import Product, Target
from tickloom.tasks.studies import products_for, select_studies
from tickloom.venues import from_ns, origin
from tickloom.workspace import Workspace


def status(workspace: Workspace) -> dict[str, Any]:
    """Describe the partitions, the registered models and the open failures. Nothing is written."""
    targets, damaged = find_targets(workspace)
    products, failures = products_for(workspace, select_studies()), open_failures(workspace)
    failed = {entry["subject"] for entry in failures}
    models = [
        {
            "study": study.name,
            "venue": model.venue,
            "data": origin(model.venue),
            "labels": model.labels or "none",
            "model_uri": model.model_uri,
            "champion": _champion(workspace, model.model_uri.split("/")[1]),
            "state": "stale" if model.is_stale else "fresh",
            "trained_until": from_ns(model.trained_until).isoformat(timespec="seconds"),
        }
        for study in select_studies()
        for model in study.registered(workspace)
    ]
    unrecorded = [{"stage": "lake", "subject": name, "message": why} for name, why in damaged if name not in failed]
    return {
        "home": str(workspace.home),
        "tracking_uri": workspace.tracking_uri,
        "partitions": [_describe(target, products, str(target.partition) in failed) for target in targets],
        "models": models,
        "failures": failures + unrecorded,
    }


def _champion(workspace: Workspace, model_name: str) -> int | None:
    return next((row["champion"] for row in reversed(decisions_on(Lake(workspace.lake), model_name))), None)


def _describe(target: Target, products: list[Product], has_failed: bool) -> dict[str, Any]:
    stale = [table for product in stale_products(target, products) for table in product.tables]
    is_counted = "quality" not in stale and read_footer(target.path("quality"))
    counts = dict(read_frame(target.path("quality")).iter_rows()) if is_counted else target.info.counts
    return vars(target.partition) | {
        "data": origin(target.partition.venue),
        "feed": target.info.feed,
        "depth": target.info.depth,
        "events": target.info.rows,
        "state": "fresh" if not stale else "failed" if has_failed else "stale",
        "stale_tables": stale,
        "quality": {check: count for check, count in counts.items() if count},
        "files": list(target.info.sources),
        "set_aside": [describe_set_aside(*pair) for pair in choose(pieces_of(target.lake, target.partition))[1]],
    }
