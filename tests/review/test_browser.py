"""The pages in Chromium, as an analyst uses them."""

import io
import re
import shutil

import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from support.order_log import ODD_NAME

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
NOTE = "<img src=x onerror=alert(1)> & 撤单"
# What Chromium's headless shell tells a page on a machine with no locale.
POSIX_LANGUAGE = "Object.defineProperty(Navigator.prototype, 'language', { value: 'en-US@posix' })"
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the path")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser, client):
    """The queue. The test fails if a page raises an error or asks another server for anything."""
    faults = []
    here = (str(client.base_url), "data:", "file:")
    with browser.new_context(viewport={"width": 1500, "height": 950}) as context:
        context.add_init_script(POSIX_LANGUAGE)
        opened = context.new_page()
        opened.set_default_timeout(60_000)
        opened.on("pageerror", faults.append)
        opened.on("dialog", faults.append)
        opened.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        opened.on("request", lambda request: request.url.startswith(here) or faults.append(request.url))
        opened.goto(client.address)
        yield opened
    assert faults == []


def drawn(page):
    """Wait for the picture, and return the nanoseconds that it spans."""
    expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")
    return int(page.locator("#plot").get_attribute("data-length"))


def expect_ladder(page, home, seq):
    """Wait for the ladder to stand at an event, and compare it with the books view."""
    expect(page.locator("#moment")).to_have_attribute("data-seq", str(seq))
    (book,) = home.frame(f"FROM books WHERE seq = {seq}").to_dicts()
    for side in ("bid", "ask"):
        rows = page.locator(f"#ladder .{side}").all_inner_texts()
        shown = sorted(sorted(float(cell.replace(",", "")) for cell in row.split()) for row in rows)
        levels = [(book[f"{side}_px_{level}"], book[f"{side}_sz_{level}"]) for level in range(1, 11)]
        assert shown == sorted(sorted(level) for level in levels if level[0])


def test_open_filter_step_judge_reload_and_export(page, desk, frauds, tmp_path):
    desk.ok("build", "--table", "books", "--every", "event")
    placed, cancelled = desk.frame(f"FROM events WHERE order_id = {frauds.false_order} ORDER BY seq")["seq"]
    rows = page.locator("#queue tbody tr")
    expect(rows).to_have_count(8)
    page.get_by_label("Participant").fill(ODD_NAME)
    page.keyboard.press("Enter")
    expect(rows).to_have_count(1)
    page.wait_for_load_state()
    page.keyboard.press("j")
    page.keyboard.press("Enter")

    drawn(page)
    expect(page.locator(".reason")).to_contain_text(ODD_NAME)
    expect_ladder(page, desk, placed - 1)
    page.keyboard.press("ArrowRight")
    expect_ladder(page, desk, placed)
    expect(page.locator("#ladder .changed.involved")).to_contain_text("99.97")
    page.keyboard.press("ArrowLeft")
    expect_ladder(page, desk, placed - 1)
    for _ in range(5):
        page.keyboard.press("Shift+ArrowRight")
    expect_ladder(page, desk, cancelled)

    page.get_by_label("Reviewer").fill("night shift")
    page.keyboard.press("Escape")
    page.keyboard.press("c")
    page.keyboard.insert_text(NOTE)
    page.keyboard.press("Enter")
    expect(page.locator("#saved")).to_have_text("Saved: confirmed.")
    stored = desk.rows("SELECT alert_id, verdict, note, reviewer, confirmed_order_ids FROM verdicts")
    assert stored == [(frauds.spoof, "confirmed", NOTE, "night shift", [frauds.false_order])]

    page.reload()
    expect(page.locator("#state")).to_have_text("confirmed")
    expect(page.locator("#history .note")).to_have_text(NOTE)
    expect_ladder(page, desk, cancelled)

    with page.expect_download() as download:
        page.click("#export")
    download.value.save_as(tmp_path / "case.html")
    page.goto((tmp_path / "case.html").as_uri())
    expect(page.locator(".note")).to_have_text(NOTE)
    assert page.locator("img").evaluate("picture => picture.naturalWidth") > 500
    with page.expect_download() as download:
        page.click("#csv")
    assert f",{frauds.false_order},99.97,6100" in download.value.path().read_text()


def test_the_picture_zooms_from_the_day_to_a_microsecond_and_its_link_shows_the_same(page):
    page.get_by_role("link", name="Any moment").click()
    page.get_by_role("link", name="SIM_X").click()
    assert drawn(page) == pytest.approx(6.5 * 3600e9, rel=0.001)
    area = page.locator("#plot .u-over").bounding_box()
    height = area["y"] + area["height"] / 2
    page.mouse.move(area["x"] + area["width"] / 4, height)
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] / 2, height, steps=5)
    page.mouse.up()
    page.wait_for_url(re.compile("start="))
    assert drawn(page) == pytest.approx(6.5 * 3600e9 / 4, rel=0.02)
    for _ in range(20):
        page.keyboard.press("+")
    assert drawn(page) == 1000
    extent = page.locator("#extent").inner_text()
    page.goto(page.url)
    assert drawn(page) == 1000
    expect(page.locator("#extent")).to_have_text(extent)


def test_the_picture_has_the_false_order_where_it_stood(page, client, desk, frauds):
    order = "SELECT seq, epoch_ns(ts), epoch_ns(end_ts) FROM orders"
    ((placed, start, end),) = desk.rows(f"{order} WHERE order_id = {frauds.false_order}")
    margin = (end - start) // 2
    view = f"start={start - margin}&end={end + margin}&low=99.93&high=100.03"
    page.goto(f"{client.base_url}/alerts/{frauds.spoof}?{view}")
    drawn(page)
    area = page.locator("#plot .u-over").bounding_box()

    def place(share, price):
        return area["x"] + share * area["width"], area["y"] + (100.03 - price) / 0.1 * area["height"]

    def red_and_blue(share, price):
        pixel = page.screenshot(clip=dict(zip("xy", place(share, price), strict=True), width=1, height=1))
        red, _, blue = Image.open(io.BytesIO(pixel)).getpixel((0, 0))[:3]
        return red, blue

    red, blue = red_and_blue(0.6, 99.967)  # in its row, below its line
    assert red < 80 < blue
    assert red_and_blue(0.9, 99.967)[0] > 150
    page.mouse.move(*place(0.25, 99.97))
    told = f"add buy 6,100 at 99.97 (order {frauds.false_order}) {ODD_NAME}"
    expect(page.locator("#tooltip")).to_contain_text(told)
    page.mouse.click(*place(0.26, 99.95))
    page.wait_for_url(re.compile("seq="))
    at_click = start - margin + 0.26 * 4 * margin
    latest = desk.value(f"SELECT max(seq) FROM events WHERE epoch_ns(ts) < {at_click}")
    assert latest >= placed
    expect(page.locator("#moment")).to_have_attribute("data-seq", str(latest))


def test_a_verdict_that_was_not_stored_says_so_and_keeps_its_note(page, desk):
    page.locator("#queue a").first.click()
    drawn(page)
    (desk.path / "verdicts").write_text("in the way")
    page.get_by_label("Note").fill("worth keeping")
    page.click("#dismiss")
    expect(page.locator("#verdict-error")).to_contain_text("Not saved")
    expect(page.get_by_label("Note")).to_have_value("worth keeping")
    expect(page.locator("#state")).to_have_text("new")
