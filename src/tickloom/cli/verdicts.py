"""``tickloom verdict`` and ``tickloom case``. Neither takes the workspace's lock, so both work during a run."""

from argparse import Namespace
from pathlib import Path

from tickloom.cli.output import finish
from tickloom.lake.atomic import replacing
from tickloom.outcome import Outcome, counted
from tickloom.review.desk import Desk
from tickloom.review.judging import STALE, Decision, judge
from tickloom.venues import iso_time
from tickloom.verdicts.record import CONFIRMED, SPOOFING_KINDS
from tickloom.workspace import Workspace


def verdict(workspace: Workspace, call: Namespace) -> int:
    desk = Desk(workspace)
    found = desk.case(call.alert_id)
    made = judge(workspace, found, Decision(call.verdict, call.note, call.reviewer, call.order_ids, call.at))
    alert = made.alert
    facts: dict[str, object] = {
        "alert_id": alert.alert_id,
        "verdict": made.verdict,
        "note": made.note,
        "reviewer": made.reviewer,
        "decided_ts": iso_time(made.decided_ts),
        "confirmed_order_ids": made.confirmed_order_ids,
        "verdict_id": made.verdict_id,
    }
    line = f"{alert.alert_id}, {alert.kind} in {alert.partition}: {made.verdict} by {made.reviewer}"
    outcome = Outcome("verdict", [line], facts, warnings=desk.damaged)
    if found.is_stale:
        outcome.warnings.append(f"{STALE}; the verdict keeps the new events")
    if (latest := desk.verdicts_on(alert.alert_id)[-1]).verdict_id != made.verdict_id:
        outcome.notes.append(f"a later verdict stands: {latest.verdict} by {latest.reviewer}")
    if made.confirmed_order_ids:
        outcome.summary.append(f"{counted(len(made.confirmed_order_ids), 'order')} confirmed as spoofing")
    elif made.verdict == CONFIRMED and alert.kind in SPOOFING_KINDS:
        outcome.notes.append("no order is confirmed with it, so it gives the spoofing study no label; see --order")
    return finish([outcome], call.format)


def case(workspace: Workspace, call: Namespace) -> int:
    from tickloom.review.export import case_html, events_csv

    desk = Desk(workspace)
    found = desk.as_judged(call.alert_id)
    path = call.out or Path(f"case-{found.alert.alert_id}.html")
    text = events_csv(found) if path.suffix.lower() == ".csv" else case_html(found, desk.verdicts_for(call.alert_id))
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
    return finish([Outcome("case", [str(path)], {"path": str(path)}, warnings=desk.damaged)], call.format)
