"""Record a verdict on a case."""

import getpass
import os
import time
import uuid
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from tickloom.errors import UsageError, suggest
from tickloom.review.case import Case
from tickloom.venues import from_ns, iso_time
from tickloom.verdicts.record import CONFIRMED, DECISIONS, SPOOFING_KINDS, JudgedOrder, Verdict
from tickloom.verdicts.store import append
from tickloom.workspace import Workspace

LONGEST_NOTE = 20_000
LONGEST_NAME = 200
STALE = "the day was ingested anew after this alert was raised"


@dataclass(frozen=True)
class Decision:
    """With no ``order_ids``, a confirmation is of the suspect orders. ``at`` is for one that was made earlier.

    With no ``reviewer``, it is the usual one's.
    """

    verdict: str
    note: str
    reviewer: str | None
    order_ids: Collection[int] | None = None
    at: int | None = None


def usual_reviewer() -> str:
    """Return ``TICKLOOM_REVIEWER``, else the user's login name, else nothing."""
    with suppress(KeyError, OSError):
        return os.environ.get("TICKLOOM_REVIEWER") or getpass.getuser()
    return ""


def judge(workspace: Workspace, case: Case, decision: Decision) -> Verdict:
    """Return only when the verdict and its evidence are on the disk."""
    if decision.verdict not in DECISIONS:
        raise UsageError(f"{decision.verdict!r} is no verdict; {suggest(decision.verdict, DECISIONS)}")
    _check_text("note", decision.note, LONGEST_NOTE)
    reviewer = usual_reviewer() if decision.reviewer is None else decision.reviewer
    _check_text("reviewer's name", reviewer, LONGEST_NAME)
    if not reviewer.strip():
        raise UsageError("a verdict needs the reviewer's name")
    if decision.at is not None and not case.alert.end_ts <= decision.at <= time.time_ns():
        raise UsageError(f"a verdict's time lies between the alert's end, {iso_time(case.alert.end_ts)}, and now")
    names_some = case.alert.participants or case.alert.order_ids or case.involved.orders.height
    if case.is_stale and names_some and case.involved.events.is_empty():
        raise UsageError(f"{STALE}, and the new events have none of the alert's; train again before you judge it")
    orders = _judged_orders(case, decision)
    case.keep(workspace)
    now = time.time_ns()
    verdict = Verdict(
        verdict_id=f"{from_ns(now):%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:12]}",
        verdict=decision.verdict,
        note=decision.note,
        reviewer=reviewer.strip(),
        decided_ts=now if decision.at is None else decision.at,
        recorded_ts=now,
        alert=case.alert,
        orders=orders,
        evidence=case.key,
    )
    append(workspace, verdict)
    return verdict


def _check_text(what: str, text: str, longest: int) -> None:
    if len(text) > longest:
        raise UsageError(f"the {what} has {len(text):,} characters; the limit is {longest:,}")
    try:
        text.encode()
    except UnicodeEncodeError as error:
        raise UsageError(f"the {what} is not valid text at character {error.start + 1}") from None


def _judged_orders(case: Case, decision: Decision) -> list[JudgedOrder]:
    """A verdict speaks of the suspect orders, and of those that the reviewer names."""
    is_confirmed = decision.verdict == CONFIRMED
    if decision.order_ids and not (is_confirmed and case.alert.kind in SPOOFING_KINDS):
        raise UsageError(f"orders can be named only to confirm one of {', '.join(SPOOFING_KINDS)}")
    orders = case.involved.orders.drop_nulls("ts").select("order_id", pl.col("ts").cast(pl.Int64), "side", "is_suspect")
    if unknown := sorted(set(decision.order_ids or ()) - set(orders["order_id"])):
        raise UsageError(f"order {unknown[0]} is not among the placed orders of alert {case.alert.alert_id}")
    judged = []
    for order_id, ts, side, is_suspect in orders.iter_rows():
        is_named = is_suspect if decision.order_ids is None else order_id in decision.order_ids
        if is_suspect or is_named:
            judged.append(JudgedOrder(order_id, ts, side, is_confirmed and is_named))
    return judged
