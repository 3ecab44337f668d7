"""`ngarch web` as a process, and its page in Chromium, against real daemons."""

import http.client
import json
import re
import signal
import threading
from contextlib import closing, contextmanager
from urllib.parse import quote, urlsplit

import msgpack
import numpy as np
import pytest
from selenium.webdriver import ActionChains

from ngarch.daemon._desk.page.words import PLAIN
from ngarch.daemon._vocabulary import Reason
from tests.browser import Page, chromium
from tests.processes import (
    PATIENCE,
    Daemon,
    Feed,
    Process,
    free_endpoint,
    free_port,
    http_get,
    ngarch,
    refusal,
    until,
)
from tests.support import DAY, NOW, fit_of, market, rows

pytestmark = pytest.mark.process

MARKUP = "<img src=x onerror=alert(1)>&?#"
ALL_WEEK = "--calendar", "24/7"


@pytest.fixture(scope="module")
def driver():
    with chromium() as driver:
        yield driver


@pytest.fixture
def browser(driver):
    yield driver
    driver.get("about:blank")  # A page that is left open goes on polling and drawing.
    driver.get_log("browser")  # Reading the log empties it for the next test.


def ask(browser, script):
    return browser.execute_script(f"return {script}")


def text(browser, name):
    return ask(browser, f"document.getElementById('{name}').innerText")


def table(browser):
    cells = "row => [...row.children].map(cell => cell.textContent)"
    return ask(browser, f"[...document.querySelectorAll('a.row')].map({cells})")


def api(page, path):
    return json.loads(http_get(f"{page.url}api/{path}")[1])


@contextmanager
def quoting(feed, **markets):
    stop = threading.Event()

    def send():
        for seq in range(1, 10**6):
            for symbol, message in markets.items():
                feed.send(message | {"seq": seq, "ts_ns": NOW + seq * 10**6}, symbol)
            if stop.wait(0.2):
                return

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_every_reason_has_plain_words():
    assert set(PLAIN) == set(Reason)


def test_the_table_puts_trouble_first_and_leads_to_a_symbols_charts(browser):
    dated = {"dividends": [(NOW + 40 * DAY, 1e-6)], "events": [NOW + 200 * DAY]}
    stock = market(rate=0.0) | dated | {"exercise": "american"}
    with (
        Feed() as feed,
        Daemon(feed.endpoint, *ALL_WEEK, "--stale-seconds", 3) as daemon,
        Page(daemon.publish) as page,
    ):
        feed.await_subscriptions()
        feed.send(market(), "QUIET")
        with quoting(feed, **{MARKUP: stock, "THIN": rows(market(), slice(30))}):
            browser.get(page.url)
            expected = [["QUIET", "stale"], ["THIN", "degraded"], [MARKUP, "ok"]]
            until(lambda: [row[:2] for row in table(browser)] == expected)
            quiet, _, (_, _, vol, inside, _, _) = table(browser)
            known = fit_of(market(), calendar="24/7").message["vol_30d"]
            assert (quiet[2], quiet[5]) == (f"{known:.1%}", "quotes have stopped")
            assert (vol[-1], inside) == ("%", "100.0%")

            browser.find_element("css selector", "[data-key=symbol]").click()
            assert [row[0] for row in table(browser)] == [MARKUP, "QUIET", "THIN"]
            browser.find_element("id", "filter").send_keys("onerror")
            assert len(table(browser)) == 1
            browser.find_element("css selector", "a.row").click()

            drawn = "[...document.querySelectorAll('.chart')].map(c => c.data?.[0]?.x.length ?? 0)"
            until(lambda: min(ask(browser, drawn), default=0) > 1)
            until(lambda: text(browser, "state") == "live")
            assert text(browser, "name") == MARKUP
            assert not browser.find_elements("css selector", "img[src=x]")
            marks = ask(browser, "document.getElementById('term').data.slice(1).map(t => t.x)")
            np.testing.assert_allclose(np.square(marks), [[40], [200]], atol=0.01)

            smile = browser.find_element("css selector", "#smiles .chart")
            ask_vol, bid_vol, fair, _ = (
                np.array(y)
                for y in browser.execute_script("return arguments[0].data.map(t => t.y)", smile)
            )
            assert ((bid_vol < fair) & (fair < ask_vol)).all()
            ActionChains(browser).move_to_element(smile).perform()
            until(lambda: re.search(r"fair ?: \d+\.\d\d%", smile.get_attribute("textContent")))
        loaded = ask(browser, "performance.getEntriesByType('resource').map(each => each.name)")
        assert {urlsplit(each).netloc for each in loaded} == {urlsplit(page.url).netloc}
        assert [each for each in browser.get_log("browser") if each["level"] == "SEVERE"] == []

        until(lambda: "Do not trade on this: quotes have stopped" in text(browser, "banner"))
        assert ask(browser, "getComputedStyle(document.getElementById('symbol')).opacity") == "0.45"


def test_a_dead_daemon_or_server_is_plain_and_the_page_recovers(browser):
    publish, listen = free_endpoint(), f"127.0.0.1:{free_port()}"

    def state_becomes(label):
        both = "[document.getElementById('state').innerText, document.body.dataset.state]"
        until(lambda: ask(browser, both) == [label, "ok" if label == "live" else "lost"])

    with Feed() as feed, quoting(feed, XYZ=market()):
        with Page(publish, listen=listen) as page:
            browser.get(f"{page.url}?symbol=XYZ")
            state_becomes("no daemon")
            with Daemon(feed.endpoint, *ALL_WEEK, publish=publish):
                state_becomes("live")
            state_becomes("no daemon")
            assert api(page, "symbols")["rows"][0][:2] == ["XYZ", "down"]
        state_becomes("not live")
        with (
            Page(publish, listen=listen) as page,
            Daemon(feed.endpoint, *ALL_WEEK, publish=publish),
        ):
            state_becomes("live")
            page.child.send_signal(signal.SIGSTOP)
            state_becomes("not live")
            page.child.send_signal(signal.SIGCONT)
            state_becomes("live")
            page.child.terminate()
            page.finish()


def test_5000_symbols_and_heavy_topics_only_for_the_one_in_view(browser):
    """A bare socket stands in for the daemon, to show the subscriptions."""
    fit = fit_of(market(), calendar="24/7").message | {"run": "a"}
    with Feed() as daemon, Page(daemon.endpoint) as page:

        def send(topic, message):
            daemon.socket.send_multipart([topic.encode(), msgpack.packb(message)])

        def notes(count):
            assert daemon.socket.poll(1000 * PATIENCE)
            return {daemon.socket.recv() for _ in range(count)}

        assert notes(2) == {b"\1fit/", b"\1heartbeat/"}
        send("fit/JUNK/", "no fit")
        for number in range(5000):
            send(f"fit/S{number:04}/", fit | {"symbol": f"S{number:04}"})
        browser.get(page.url)
        until(lambda: "5,000" in text(browser, "counts"))
        assert 10 < len(table(browser)) < 50
        browser.execute_script("document.getElementById('scroller').scrollTop = 1e9")
        until(lambda: table(browser)[-1][0] == "S4999")
        browser.get("about:blank")

        assert not daemon.socket.poll(0)
        assert api(page, "symbol?name=NOSUCH")["row"] is None
        assert api(page, "symbol?name=S0007")["row"][0] == "S0007"
        assert notes(2) == {b"\1smile/S0007/", b"\1surface/S0007/"}
        assert notes(2) == {b"\0smile/S0007/", b"\0surface/S0007/"}


def test_it_works_behind_a_proxy_with_curve(tmp_path):
    for name in ("proxy", "page"):
        ngarch("keygen", tmp_path / name)
    own = "--key", tmp_path / "proxy.key_secret", "--allow", tmp_path / "page.key"
    theirs = "--key", tmp_path / "page.key_secret", "--server-key", tmp_path / "proxy.key"
    with (
        Feed() as feed,
        Daemon(feed.endpoint, *ALL_WEEK) as daemon,
        Process("proxy", "--shard", daemon.publish, "--publish", merged := free_endpoint(), *own),
        Page(merged, *theirs) as page,
        Page(merged) as stranger,
    ):
        feed.await_subscriptions()
        feed.send(market(), MARKUP)
        grid = until(lambda: api(page, f"symbol?name={quote(MARKUP)}").get("surface"))
        expected = fit_of(market(), calendar="24/7").surface.vol(NOW + 30 * DAY, grid["strike"][1])
        np.testing.assert_allclose(grid["vol"][1], expected, atol=1e-4)
        assert "keys" in until(lambda: api(stranger, "symbols")["trouble"])
        assert api(stranger, "symbols")["rows"] == []


def test_it_recovers_when_its_charts_could_not_be_loaded(browser):
    with (
        Feed() as feed,
        Daemon(feed.endpoint, *ALL_WEEK) as daemon,
        Page(daemon.publish) as page,
    ):
        feed.await_subscriptions()
        with quoting(feed, A=market()):
            browser.execute_cdp_cmd("Network.enable", {})
            browser.execute_cdp_cmd("Network.setBlockedURLs", {"urls": ["*plotly.js"]})
            try:
                browser.get(f"{page.url}?symbol=A")
                until(lambda: text(browser, "state") == "not live")
            finally:
                browser.execute_cdp_cmd("Network.setBlockedURLs", {"urls": []})
            until(lambda: text(browser, "state") == "live")


def test_it_is_read_only_and_refuses_other_sites():
    with Page(free_endpoint()) as page:
        address = urlsplit(page.url).netloc

        def status(path="/", method="GET", **headers):
            with closing(http.client.HTTPConnection(address)) as connection:
                connection.request(method, path, headers=headers)
                return connection.getresponse().status

        assert [status(), status(Host="localhost:9"), status(Origin=f"http://{address}")] == [
            200
        ] * 3
        for headers in ({"Host": "example.test"}, {"Host": "["}, {"Origin": "http://example.test"}):
            assert status("/api/symbols", **headers) == 403
        assert (status(method="POST"), status("/../server.py")) == (405, 404)
        assert status("/api/symbol?name=A&days=nan") == 400
        assert "warning" not in page.stderr
        assert "in use" in refusal("web", "--listen", address)
    assert "HOST:PORT" in refusal("web", "--listen", "8050")


def test_it_answers_to_the_names_that_it_is_given():
    with Page(free_endpoint(), "--host", "Vols.test:80") as page:
        statuses = []
        for host in ("vols.test", "localhost:1", "other.test"):
            with closing(http.client.HTTPConnection(urlsplit(page.url).netloc)) as connection:
                connection.request("GET", "/", headers={"Host": host, "Origin": f"https://{host}"})
                statuses.append(connection.getresponse().status)
    assert statuses == [200, 200, 403]


def test_the_demo_serves_an_index_a_stock_and_a_future():
    with Process("demo") as demo:
        demo.says("the page is at")
        demo.url = re.search(r"the page is at (\S+)", demo.stderr)[1]
        expected = [["HESTON", "ok"], ["OIL", "ok"], ["STOCK", "ok"]]
        try:
            until(lambda: sorted(row[:2] for row in api(demo, "symbols")["rows"]) == expected)
        finally:
            demo.child.send_signal(signal.SIGHUP)
            demo.finish()
