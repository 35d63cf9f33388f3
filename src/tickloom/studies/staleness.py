"""Say which of the tables that a query reads are stale. None of a user's code runs for it."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from tickloom.backtest import columns as backtests
from tickloom.lake.atomic import is_local
from tickloom.lake.layout import Lake
from tickloom.lake.ledger import fresh_tables
from tickloom.lake.manifests import Manifest
from tickloom.studies.registry import BUILT_IN
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from tickloom.tables.builder import TableBuilder

_NEVER_STALE = {"events", "flag_lists"}
_MARKET_TABLES = {"quotes", "trades", "orders", "quality", "partitions", "sessions", "books"}
_OF_MODELS = ("predictions_", "drift_", "alerts", *backtests.TABLES)


def stale_warnings(workspace: Workspace, tables: Collection[str]) -> list[str]:
    """Return a warning for each stale one among some stored tables."""
    doubtful = set(tables) - _NEVER_STALE - fresh_tables(workspace)
    if not doubtful:
        return []
    reasons: dict[str, str] = {}
    unchecked = set(doubtful)
    buildable = {table for table in doubtful if not table.startswith(_OF_MODELS)}
    if not is_local(workspace.lake):  # to know, a query would have to ask about every partition
        doubt = "may be stale, because the lake, the settings or the code changed after the last whole build"
        return [f"the table {table} {doubt}; tickloom build renews it" for table in sorted(buildable)]
    for builder in _builders(workspace, buildable):
        if asked := unchecked.intersection(builder.tables):
            unchecked -= asked
            if reason := _first_stale(workspace, builder):
                reasons |= dict.fromkeys(asked, f"is stale, at least for {reason}; tickloom build renews it")
    for table in unchecked:
        if reason := _behind_its_inputs(workspace, table):
            reasons[table] = f"{reason}; tickloom run renews it"
    return [f"the table {table} {reason}" for table, reason in sorted(reasons.items())]


def _builders(workspace: Workspace, tables: set[str]) -> list["TableBuilder"]:
    """Their code takes seconds to load, so only that of the given tables is."""
    builders: list[TableBuilder] = []
    if tables & _MARKET_TABLES:
        from tickloom.tables.market import Books, Market

        builders += [Market(with_orders=False), Market(), Books()]
    for study in BUILT_IN:
        if tables.intersection(study.tables()):
            builders += study.builders(workspace)
    return builders


def _first_stale(workspace: Workspace, builder: "TableBuilder") -> str | None:
    from tickloom.tables.stored import stored_partitions

    latest_first = sorted(stored_partitions(workspace), key=lambda stored: -stored.info.ingested_ns)
    stale = (stored for stored in latest_first if builder.applies_to(stored) and not builder.is_fresh(stored))
    return next((str(stored.partition) for stored in stale), None)


def _behind_its_inputs(workspace: Workspace, table: str) -> str | None:
    """What made a model's results or a user's table is not loaded for a query, so their age has to tell."""
    lake = Lake(workspace.lake)
    written_ns = {partition: lake.path(table, partition).stat().st_mtime_ns for partition in lake.partitions(table)}
    if not written_ns:
        return None
    last_written_ns = max(written_ns.values())
    instruments = {(partition.venue, partition.symbol) for partition in written_ns}
    for partition in lake.partitions():
        is_expected = (partition.venue, partition.symbol) in instruments or not table.startswith(_OF_MODELS)
        if is_expected and _came_after(lake.path("events", partition), written_ns.get(partition, last_written_ns)):
            verb = "is" if partition in written_ns else "may be"
            return f"{verb} stale, because events of {partition} came later"
    manifests = (manifest for manifest in Manifest.load_all(lake) if table in manifest.tables)
    for source in (Path(source) for manifest in manifests for source in manifest.sources_in(workspace.home)):
        if source.is_file() and source.stat().st_mtime_ns > last_written_ns:
            return f"may be stale, because {source.name} has changed since"
    return None


def _came_after(events: Path, ns: int) -> bool:
    """Copying a workspace renews the files' times, so the footer has the last word."""
    if events.stat().st_mtime_ns <= ns:
        return False
    from tickloom.lake.events import EventsInfo

    return EventsInfo.read(events).ingested_ns > ns
