"""The analyst's pages, served on loopback, and alerts that no model had to raise."""

import datetime
from contextlib import contextmanager
from dataclasses import replace

import httpx

from tickloom.review.server import Services, listen, serving
from tickloom.verdicts.record import RaisedAlert, Verdict
from tickloom.workspace import Workspace

SCENARIOS = "[anomaly]\ndetector = 'scenarios'\n"
SECOND = 10**9
_ALERT = RaisedAlert(
    alert_id="a", venue="NASDAQ", symbol="X", date=datetime.date(2024, 3, 4), start_ts=0, end_ts=SECOND, alarm_ts=0,
    kind="spoofing", detector="scenarios", model_name="m", model_version=1, score=1.0, rarity=1.0, side=None,
    reason="", participants=[], order_ids=[],
)  # fmt: skip


def an_alert(**fields):
    return replace(_ALERT, **fields)


def a_verdict(alert, verdict, at=0, orders=()):
    return Verdict(f"{at}-{alert.alert_id}", verdict, "", "tester", at, at, alert, list(orders), "")


@contextmanager
def served(home):
    """Yield a client that has the token. Its ``address`` is the one that ``tickloom review`` would print."""
    services = Services("http://127.0.0.1:5000", "http://127.0.0.1:4200", are_served=False)
    with listen(0, "--port") as listener, serving(Workspace.open(home.path), listener, services, False) as pages:
        base, _, token = pages.address.partition("/?token=")
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(base_url=base, headers=headers, trust_env=False, timeout=120) as client:
            client.address = pages.address
            yield client
