"""`icid-agent web` as a process, beside a real agent and in a real browser."""

import base64
import re
import time

import pytest
import yaml

from agent.daemon import status_socket
from agent.store.history.layout import DAY, HOUR
from agent.tools.demo.broker import reserved_port
from tests.rig import Agent, pump, run_command, wait_for
from tests.rig.broker import find_program, require_program
from tests.rig.page import Page, announce, change, house, house_readings, speak, write_history
from tests.rig.waiting import PATIENCE

pytest.importorskip("flask")
MARKUP = "</title><b id=bold>flow"


@pytest.fixture
def port():
    with reserved_port() as number:
        yield number


@pytest.fixture
def start_page(request):
    def start(path, env=None):
        request.addfinalizer((page := Page(path, env)).kill)
        return page

    return start


@pytest.fixture
def browser():
    require_program("chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_program("chromium"))


def write_config(folder, **keys):
    (path := folder / "config.yaml").write_text(yaml.safe_dump({"state_dir": "state"} | keys))
    return path


@pytest.mark.parametrize(
    ("web", "said"),
    [
        ({"host": "0.0.0.0"}, "needs a password"),
        ({"password_file": "missing"}, "web.password_file: No such file"),
        ({"password_file": "empty"}, "web.password_file: the password is empty"),
    ],
)
def test_it_does_not_start_without_the_password_that_it_needs(tmp_path, web, said):
    (tmp_path / "empty").write_text("\n")
    result = run_command("web", "-c", write_config(tmp_path, web=web))
    assert result.returncode == 2 and said in result.stderr


def test_it_needs_only_its_own_secret_and_writes_nothing(tmp_path, port, start_page):
    (tmp_path / "password").write_text("open sesame\n")
    mqtt = {"username": "u", "password_file": "missing", "tls": {"cert": "missing", "key": "missing"}}
    web = {"port": port, "password_file": "$CREDENTIALS_DIRECTORY/password"}
    path = write_config(tmp_path, mqtt=mqtt, web=web, notify_file="missing", streams={"pump": {"topic": "a"}})
    env = {"CREDENTIALS_DIRECTORY": str(tmp_path)}
    page = start_page(path, env)
    assert page.get("/")[0] == 401
    status, text = page.get("/", headers={"Authorization": b"Basic " + base64.b64encode(b":open sesame")})
    assert status == 200 and "The agent is not running" in text and "pump" in text and "Simulated" not in text
    second = run_command("web", "-c", path, env=env)
    assert second.returncode == 1 and f"cannot listen on 127.0.0.1:{port}" in second.stderr
    assert page.stop() == (0, "") and not (tmp_path / "state").exists()


def test_a_problem_with_its_chart_and_answers_fits_a_phone_and_is_answered_there(
    request, tmp_path, broker, subscriber, port, start_page, browser
):
    field = "temperature_" + "of_the_lowest_drawer_" * 8  # for a summary that is too long for the screen
    streams = {"pump": pump.stream(), "freezer": {"topic": "freezer", "fields": {field: {"above": -15}}}}
    agent = Agent(tmp_path, {"mqtt": broker.address, "web": {"port": port}, "streams": streams})
    now = time.time()
    readings = [(now - back, -18 + back % 7 / 10) for back in range(2 * DAY, 0, -600)]
    write_history(agent.state_dir, {("freezer", field): readings}, (-19, -17))
    request.addfinalizer(agent.start().kill)
    page = start_page(agent.config_path)
    pump.wait_until_ready(subscriber)
    subscriber.publish("freezer", {field: -3})

    def listed():
        return status_socket.ask(agent.state_dir)["problems"]

    wait_for(lambda: listed() and 'class="line"' in page.get(f"/problem/{listed()[0]['id']}")[1])
    phone = browser.new_page(viewport={"width": 390, "height": 664}, java_script_enabled=False)
    phone.goto(page.url)
    phone.locator(".problems a").click()
    assert phone.get_by_role("button").all_text_contents() == ["I know", "Mute for 2 hours"]
    assert not listed()[0]["acknowledged"]
    for answer, state in ("Mute", "muted"), ("I know", "acknowledged"):
        for part in (".glance h1", ".glance figure", ".choices"):
            box = phone.locator(part).bounding_box()
            assert box["y"] + box["height"] <= 664 and box["x"] + box["width"] <= 390
        phone.get_by_role("button", name=answer).click()
        assert listed()[0][state]


def test_an_owner_finds_an_alert_answers_it_and_sees_the_agent_stop(
    request, tmp_path, broker, subscriber, port, start_page, browser
):
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * PATIENCE)
    agent = Agent(
        tmp_path, {"mqtt": broker.address, "web": {"port": port}, "streams": {"pump": pump.stream()}}
    )
    now = time.time()
    readings = [(now - back, 3 + back % 7 / 10) for back in range(2 * DAY, 0, -600)]
    alert = change("ab" * 12, now - HOUR, "pump", "current", f"current rose with {MARKUP}")
    write_history(
        agent.state_dir, {("pump", name): readings for name in ("current", MARKUP)}, (2, 4), [alert]
    )
    request.addfinalizer(agent.start().kill)
    page = start_page(agent.config_path, {"ICID_SIMULATED": "1"})
    pump.wait_until_ready(subscriber)

    # On a phone, without JavaScript.
    phone = browser.new_page(viewport={"width": 340, "height": 700}, java_script_enabled=False)
    fetched = []
    phone.on("request", lambda each: fetched.append(each.url))

    def follow(name):
        phone.get_by_role("link", name=name).first.click()
        expect(phone.get_by_text("Simulated data")).to_be_visible()
        assert phone.locator("path.line").first.bounding_box()["height"] > 0
        assert phone.locator("#bold").count() == 0
        assert phone.evaluate("document.documentElement.scrollWidth") <= 340

    phone.goto(page.url)
    expect(phone.locator("h1")).to_have_text(re.compile("all right|Waiting"))
    for name in (
        "pump",
        "Year",
        "Week",
    ):
        follow(name)
    phone.locator(".alerts a").first.click()
    expect(phone.locator("h1")).to_have_text(alert.summary)
    phone.get_by_role("button", name="That was fine").click()
    phone.get_by_role("button", name="Yes, that was fine").click()
    expect(phone.get_by_role("status")).to_contain_text("that is now usual for current")
    expect(phone.locator(".answers")).to_contain_text("You said that this was fine")
    phone.get_by_role("button", name="Undo").click()
    expect(phone.get_by_role("status")).to_contain_text("no longer taken as fine")
    phone.get_by_role("button", name="Mute for 8 hours").click()
    expect(phone.get_by_role("status")).to_contain_text("muted for 8h")
    assert status_socket.ask(agent.state_dir)["streams"]["pump"]["muted_until"]
    phone.get_by_role("button", name="Unmute").click()
    expect(phone.get_by_role("status")).to_contain_text("no longer muted")
    assert all(url.startswith(page.url) for url in fetched)

    # On a desk, where it refreshes in place.
    desk, complaints = browser.new_page(color_scheme="dark"), []
    desk.on("console", lambda message: complaints.append(message.text))
    desk.on("pageerror", complaints.append)
    desk.clock.install()
    desk.goto(f"{page.url}/stream/pump")
    assert desk.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(14, 17, 23)"
    (probe := desk.locator(".probes rect").nth(5)).hover()
    expect(desk.locator(".readout").first).to_have_text(probe.text_content())
    assert agent.stop() == 0
    desk.clock.run_for(11_000)
    expect(desk.get_by_text("The agent is not running")).to_be_visible()
    assert not complaints
    assert page.stop() == (0, "")
    desk.clock.run_for(11_000)
    expect(desk.get_by_role("alert")).to_be_visible()


def test_a_discovered_house_fits_a_phone_is_searched_and_outlasts_the_agent(
    request, tmp_path, broker, subscriber, port, start_page, browser
):
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * PATIENCE)
    devices = house(50)
    troubles = {
        "Cellar leak": {"water_leak": True},
        "Hall smoke": {"smoke": True},
        "Attic leak": {"battery": 4},
    }
    agent = Agent(tmp_path, {"mqtt": broker.address, "web": {"port": port}, "discover": True})
    times = [time.time() - back * HOUR for back in range(30, 0, -1)]
    write_history(agent.state_dir, house_readings(devices | {"Removed": devices["Hall plug"]}, times))
    announce(subscriber, devices)
    request.addfinalizer(agent.start().kill)
    page = start_page(agent.config_path)

    def has_heard_the_troubles():
        for name, changes in troubles.items():
            speak(subscriber, devices, name, **changes)
        return "3 open problems" in page.get("/")[1]

    wait_for(has_heard_the_troubles)
    assert len(page.get("/")[1].encode()) < 150_000
    screen = {"width": 390, "height": 844}
    phone = browser.new_page(viewport=screen, java_script_enabled=False)
    phone.goto(page.url)
    expect(phone.locator(".rows li")).to_have_count(50)
    box = phone.locator(".rows li").nth(7).bounding_box()
    assert box["y"] + box["height"] < 844 and phone.evaluate("document.documentElement.scrollWidth") == 390
    expect(phone.locator(".rows li").first).to_contain_text("wet")
    phone.get_by_role("searchbox").fill("kuche met")
    phone.get_by_role("button", name="Search").click()
    phone.locator(".rows a").click()
    expect(phone.locator("h1")).to_have_text("Küche oben meter")

    # With JavaScript it searches as one types, and a refresh disturbs nothing.
    phone = browser.new_page(viewport=screen)
    phone.clock.install()
    phone.goto(page.url)
    phone.get_by_role("searchbox").press_sequentially("KÜCHE")
    expect(phone.locator(".rows li")).to_have_count(6)
    assert agent.stop() == 0
    phone.clock.run_for(11_000)
    expect(phone.locator("h1")).to_have_text("The agent is not running")
    phone.keyboard.type(" meter")
    expect(phone.locator(".rows li")).to_have_text([re.compile(r"Küche oben meter.* kW", re.DOTALL)])
    assert "Removed" not in page.get("/")[1]
