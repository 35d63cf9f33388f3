"""The analyst's pages in Chromium, on a simulated day of 20 million events and with a queue of 100,000 alerts."""

import datetime
import json
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import psutil
from playwright.sync_api import Page, sync_playwright

from benchmarks.measure import Unavailable, against, tickloom
from tickloom.lake.files import read_footer, read_frame, write_frame
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition

_EVENTS = 20_000_000
_ALERTS = 100_000
_ALERTS_A_PARTITION = 100
_OPENED = 20
_IS_SHOWN = "() => window.plot?.ariaBusy === 'false' && window.moment.textContent"
# From the key's press until the browser is about to paint the new ladder.
_STEP = """(key) => new Promise((done) => {
    const start = performance.now();
    const painted = () => requestAnimationFrame(() => done(performance.now() - start));
    new MutationObserver(painted).observe(window.moment, { childList: true });
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
})"""


def desk(home: Path) -> Iterator[str]:
    if not shutil.which("chromium"):
        raise Unavailable("Chromium is not on the path")
    (home / "tickloom.toml").write_text("[anomaly]\ndetector = 'scenarios'\nalerts_per_hour = 8\n")
    made = tickloom(home, "simulate", "--feed", "moex", "--symbols", 1, "--days", 1, "--events", _EVENTS)
    tickloom(home, "ingest", home / "inbox")
    tickloom(home, "train", "anomaly")
    yield f"{made.output['simulate']['events']:,} simulated events"
    yield from measure(home)


def measure(home: Path) -> Iterator[str]:
    """Time the day's own alerts, and then the same ones among many. Each round has a new server and browser."""
    keys = [row["alert_id"] for row in tickloom(home, "sql", "SELECT alert_id FROM alerts ORDER BY score DESC").output]
    for count in (len(keys), _ALERTS):
        _copy_alerts(Lake(home / "lake"), count - len(keys))
        with _browsing(home) as (page, server):
            yield f"with {count:,} alerts, the server answers after {time.time() - server.create_time():.1f} s"
            yield from _timed_pages(page, keys[:_OPENED])
            yield f"the server holds {server.memory_info().rss / 1e6:,.0f} MB"


def _timed_pages(page: Page, keys: list[str]) -> Iterator[str]:
    base = page.url.rstrip("/")

    def show(address: str) -> None:
        page.goto(base + address, wait_until="commit")
        page.wait_for_function(_IS_SHOWN)

    def press(selector: str) -> None:
        page.evaluate("(selector) => document.querySelector(selector).click()", selector)
        page.wait_for_function(_IS_SHOWN)

    def judge() -> None:
        page.evaluate("() => window.dismiss.click()")
        page.wait_for_function("() => window.saved.textContent.startsWith('Saved')")

    queries = ["/", "/?page=1000", "/?kind=spoofing&state=new", "/?first=2024-03-04&last=2024-03-04", "/?participant=x"]
    queue = [_milliseconds(page.goto, base + query) for query in queries]
    opens, steps, verdicts, days = [], [], [], []
    for key in keys:
        opens.append(_milliseconds(show, f"/alerts/{key}"))
        steps += [page.evaluate(_STEP, name) for name in ["ArrowLeft"] * 5 + ["ArrowRight"] * 10]
        verdicts.append(_milliseconds(judge))
        days.append(_milliseconds(press, "#whole-day"))
    yield _line("a page of the queue", queue, 1000)
    yield _line("an alert opens", opens, 1000)
    yield _line("a step", steps, 100)
    yield _line("a verdict", verdicts)
    yield _line("the whole day's picture", days)


def _milliseconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return 1000 * (time.perf_counter() - start)


def _line(what: str, times: list[float], target: int | None = None) -> str:
    verdict = f" {against(max(times), at_most=target, unit=' ms')}" if target else ""
    return f"  {what}: median {statistics.median(times):.0f} ms, slowest of {len(times)} {max(times):.0f} ms{verdict}"


def _copy_alerts(lake: Lake, count: int) -> None:
    """File copies of the day's alerts, with new keys, under twenty other symbols and as many days as it takes."""
    (day,) = lake.partitions("events")
    source = lake.path("alerts", day)
    copies = read_frame(source).sample(count, with_replacement=True, seed=0)
    copies = copies.with_columns(alert_id=pl.format("copy{}", pl.int_range(count)))
    for number, part in enumerate(copies.iter_slices(_ALERTS_A_PARTITION)):
        partition = Partition(day.venue, f"SIM_{number % 20}", day.date + datetime.timedelta(number // 20))
        write_frame(lake.path("alerts", partition), part, read_footer(source))


@contextmanager
def _browsing(home: Path) -> Iterator[tuple[Page, psutil.Process]]:
    shutil.rmtree(home / "verdicts", ignore_errors=True)
    command = [Path(sys.executable).with_name("tickloom"), "--home", home, "--format", "json", "review", "--port", "0"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1500, "height": 950}, bypass_csp=True)  # for the scripts above
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
            try:
                page.goto(json.loads("".join(iter(server.stdout.readline, "}\n")) + "}")["review"])
                yield page, psutil.Process(server.pid)
            finally:
                server.terminate()
