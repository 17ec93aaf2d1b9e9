"""A link in a phone's message opens the page, directly or through a proxy, and the page fits the phone."""

import base64
import contextlib
import http.client
import http.server
import ssl
import threading
import time
from dataclasses import replace

import pytest
import yaml

from agent.daemon import status_socket
from agent.store.history.layout import DAY, HOUR
from agent.tools.demo.broker import reserved_port
from agent.web.guesses import MOST_GUESSES
from tests.rig import Agent, pump, wait_for
from tests.rig.broker import find_program, require_program
from tests.rig.certificates import Authority
from tests.rig.page import Page, change, write_history
from tests.rig.waiting import PATIENCE

pytest.importorskip("flask")
PASSWORD = "sesame"
OWNERS_WORDS = (
    "The freezer in the back of the garage is warming up. Move the meat to the kitchen, check the door and "
    "the fuse, and then call Margaret on 01632 960123"
)


@pytest.fixture
def port():
    with reserved_port() as number:
        yield number


@pytest.fixture(scope="module")
def chromium():
    require_program("chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        rules = "--host-resolver-rules=MAP *.test 127.0.0.1"
        yield playwright.chromium.launch(executable_path=find_program("chromium"), args=[rules])


@pytest.fixture
def phone(chromium):
    with chromium.new_context(
        viewport={"width": 360, "height": 640},
        is_mobile=True,
        http_credentials={"username": "me", "password": PASSWORD},
        ignore_https_errors=True,
    ) as context:
        yield context.new_page()


@contextlib.contextmanager
def proxy(port, host, stripped, tls):
    """Yields its own port. It sends `host` in place of the browser's, and takes `stripped` off each path."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = dict(self.headers) | ({"Host": host} if host else {})
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, PATIENCE)) as page:
                page.request(self.command, self.path.removeprefix(stripped) or "/", body, headers)
                reply = page.getresponse()
                self.send_response_only(reply.status)
                for header in reply.getheaders():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(reply.read())

        do_POST = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def server_context(folder):
    files = Authority(folder / "authority").issue("proxy", "DNS:shed.test")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(files["cert"], files["key"])
    return context


def web_keys(folder, port, url):
    (folder / "password").write_text(PASSWORD)
    return {"port": port, "password_file": "password", "url": url}


@pytest.mark.parametrize(
    ("scheme", "host", "prefix", "stripped"),
    [
        ("https", None, "", ""),
        ("https", "127.0.0.1", "/my%20shed/icid", "/my%20shed/icid"),
        ("http", "127.0.0.1", "/icid", ""),
        ("http", "shed.test", "/icid", "/icid"),  # nginx's $host has no port
    ],
)
def test_a_link_from_another_site_opens_through_a_proxy_and_only_a_button_answers(
    request, tmp_path, broker, subscriber, port, phone, scheme, host, prefix, stripped
):
    with proxy(port, host, stripped, server_context(tmp_path) if scheme == "https" else None) as outer:
        url = f"{scheme}://shed.test:{outer}{prefix}"
        streams = {"pump": pump.stream(), "freezer": {"topic": "freezer", "fields": {"t": {"above": -15}}}}
        agent = Agent(
            tmp_path, {"mqtt": broker.address, "web": web_keys(tmp_path, port, url), "streams": streams}
        )
        request.addfinalizer(agent.start().kill)
        request.addfinalizer(Page(agent.config_path).kill)
        pump.wait_until_ready(subscriber)
        subscriber.publish("freezer", {"t": -3})

        def listed():
            return status_socket.ask(agent.state_dir)["problems"]

        def tap(path):
            mail = f'<a href="{url}{path}">Open</a>'
            phone.route("http://mail.test/", lambda route: route.fulfill(body=mail, content_type="text/html"))
            phone.goto("http://mail.test/")
            phone.get_by_role("link").click()
            phone.wait_for_url(url + path)
            return phone.locator("main").inner_text()

        wait_for(listed)
        [problem], replies = listed(), []
        phone.on("response", replies.append)
        for path in ("", "/", f"/alert/{problem['alerts'][0]}", f"/problem/{problem['id']}"):
            assert "above" in tap(path)
        assert not (listed()[0]["acknowledged"] or listed()[0]["muted"])
        phone.get_by_role("button", name="I know").click()
        phone.get_by_role("status").wait_for()
        assert listed()[0]["acknowledged"]
        subscriber.publish("freezer", {"t": -30})
        wait_for(lambda: not listed())
        assert "no longer open" in tap(f"/problem/{problem['id']}")
        own = [each for each in replies if "mail.test" not in each.url]
        assert all(each.url.startswith(url) and each.status < 400 for each in own)


def test_the_links_own_name_is_answered_and_a_guesser_behind_the_proxy_keeps_out_no_other(
    request, tmp_path, port
):
    web = web_keys(tmp_path, port, "HTTPS://Shed.Test:443/icid")
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump({"state_dir": "state", "web": web}))
    request.addfinalizer((page := Page(path)).kill)

    def ask(password, client="192.0.2.1", host="shed.test"):
        login = b"Basic " + base64.b64encode(f":{password}".encode())
        return page.get("/icid/", headers={"Authorization": login, "X-Forwarded-For": client, "Host": host})[
            0
        ]

    assert (ask(PASSWORD), ask(PASSWORD, host="other.test")) == (200, 400)
    assert [ask("no") for _ in range(MOST_GUESSES)] == [401] * MOST_GUESSES
    assert (ask(PASSWORD), ask(PASSWORD, "192.0.2.2")) == (429, 200)


@pytest.mark.parametrize("case", ["long", "group", "silence", "group silence"])
def test_the_chart_and_the_answers_need_no_scrolling(request, tmp_path, port, phone, monkeypatch, case):
    from werkzeug.serving import make_server

    from tests.agent.web.test_pages import Reported, client, live, problem

    now, field = time.time(), "temperature_of_the_lowest_drawer"
    names = [f"zigbee2mqtt.garage_chest_freezer_{n}" for n in range(9 if "group" in case else 1)]
    readings = [(now - back, -18 + back % 7 / 10 + 6 * (back < HOUR)) for back in range(2 * DAY, 0, -600)]
    del readings[-100:-80]  # a gap, for the longest legend
    alert = change("a100", now - 60, names[0], field)
    summary = (
        f"{names[0]}: {OWNERS_WORDS}. {field} rose from -18.0 °C to -12.0 °C, and is usually -19 to -17."
    )
    if "silence" in case:
        alert = replace(alert, kind="silent", fields=(), moves=(), units=())
        summary = f"{names[0]}: No reading for 3 hours. It usually sends one every 10 minutes."
        del readings[-18:]
    if "group" in case:
        summary = f"9 sensors have changed alike, since 03:10: {', '.join(names)}."
    write_history(tmp_path, {(name, field): readings for name in names}, (-19, -17), [alert])
    entry = problem("a1", *names, kind=alert.kind, summary=summary, priority="urgent")
    stream = live(fields=[field], limits={field: {"above": -10, "below": -25}})
    outputs = [{"name": "phone", "problem": "refused"}]
    page = client(tmp_path, dict.fromkeys(names, stream), problems=[entry], outputs=outputs)
    said = f"{names[0]}: muted for 2h, until 2026-01-01T05:10:00Z"
    monkeypatch.setattr(Reported, "answer", lambda *_: said)
    server = make_server("127.0.0.1", 0, page.application, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    request.addfinalizer(server.shutdown)

    def fits():
        for width, height in (390, 664), (360, 640):
            phone.set_viewport_size({"width": width, "height": height})
            assert phone.evaluate("[scrollY, document.documentElement.scrollWidth]") == [0, width]
            for part in phone.locator(".glance h1, .glance .chart, .choices button").all():
                box = part.bounding_box()
                assert box["y"] + box["height"] <= height

    phone.goto(f"http://127.0.0.1:{server.port}/problem/a1")
    assert phone.get_by_role("button").all_text_contents() == ["I know", "Mute for 2 hours", "That was fine"]
    assert phone.locator(".glance path.line").bounding_box()["height"] > 0
    fits()
    phone.get_by_role("button", name="Mute").click()
    phone.get_by_role("status").wait_for()
    fits()
