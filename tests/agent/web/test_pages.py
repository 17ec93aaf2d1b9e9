"""What the pages say and refuse, with a real history and a given report."""

import html
import random
import re
import socket
import time
from dataclasses import replace

import pytest
from werkzeug.datastructures import MultiDict

from agent.config import Config
from agent.errors import Failure
from agent.formats.times import timestamp
from agent.store.history import layout
from agent.store.history.layout import DAY, HOUR
from agent.web.app import SPANS, create_app
from agent.web.guard import Guard
from agent.web.guesses import MOST_GUESSES
from agent.web.site import Site
from tests.rig.page import change, write_history


class Reported(Site):
    """A site whose daemon gives these streams, or is down."""

    def __init__(self, folder, streams, config=None, **more):
        super().__init__(config or Config(), None, folder)
        self._report = streams is not None and {"name": "shed", "broker": None, "streams": streams} | more

    def report(self):
        if not self._report:
            raise Failure("The agent is not running")
        return self._report

    def answer(self, request):
        if "asked" not in self._report:
            return super().answer(request)
        self._report["asked"].append(request)
        return "done"


def live(**changes):
    return {"state": "watching", "progress": 1, "samples": 99, "fields": ["x"], "last_alert": None} | changes


def problem(id, *streams, kind="change", **changes):
    """An entry of the daemon's list."""
    return {
        "id": id,
        "priority": "urgent" if kind == "limit" else "normal",
        "streams": list(streams),
        "since": timestamp(time.time() - HOUR),
        "summary": f"{streams[0]}: what {id} says",
        "acknowledged": False,
        "muted": False,
        "kinds": [kind],
        "alerts": [] if kind == "agent" else [f"{id}00"],
    } | changes


def buttons(text):
    return re.findall(r"<button[^>]*>(.*?)</button>", text)


def press(page, text, label):
    """The page that follows that button, as a browser without JavaScript gets it."""
    [form] = [each for each in re.findall(r"(?s)<form.*?</form>", text) if label in buttons(each)]
    action = re.search(r'action="(.*?)"', form)[1]
    if 'method="post"' not in form:
        return page.get(action).text
    values = MultiDict(re.findall(r'name="(\w+)" value="(.*?)"', form))
    return page.post(action, data=values, follow_redirects=True).text


def client(folder, streams=None, guard=None, **more):
    return create_app(Reported(folder, streams, **more), guard or Guard("127.0.0.1", None)).test_client()


def hours(count, value=1.0):
    return [(time.time() - back * HOUR, value) for back in range(count, -1, -1)]


def headline(page):
    return re.search("<h1>(.*)</h1>", page.get("/").text)[1]


def test_trouble_comes_first(tmp_path):
    write_history(tmp_path, {("gone", "x"): hours(3)}, alerts=[change("a1", time.time() - HOUR, "d", "x")])
    streams = {"a": live(), "b": live(state="learning", progress=0.4), "d": live()}
    streams |= {"y": live(broken=["x"]), "z": live(state="silent")}
    problems = [problem("b1", "y", kind="limit"), problem("a1", "d"), problem("c1", "z", kind="silent")]
    text = client(tmp_path, streams, problems=problems).get("/").text
    links = re.findall(r'href="/(?:problem|stream)/(\w+)', text)
    assert links == ["b1", "a1", "c1", "y", "d", "z", "a", "b"]
    assert "<h1>3 open problems" in text and all(each["summary"] in text for each in problems)


def test_all_is_right_only_if_readings_come_and_alerts_can_leave(tmp_path):
    assert headline(client(tmp_path, {"a": live()})) == "Everything is all right"
    assert headline(client(tmp_path, {"a": live(samples=0)})) == "Waiting for readings"
    assert headline(client(tmp_path, {})) == "Waiting for readings"
    assert headline(client(tmp_path)) == "The agent is not running"
    assert headline(client(tmp_path, {"a": live()}, broker="b:1", online=False)) == "The agent needs a look"
    outputs = [{"name": "phone", "waiting": 2, "problem": "refused"}]
    text = client(tmp_path, {"a": live()}, outputs=outputs).get("/").text
    assert "Alerts do not reach phone: refused. Alerts waiting: 2." in text


def test_only_the_daemons_list_makes_a_change_trouble(tmp_path):
    write_history(
        tmp_path, {("a", "x"): hours(80, 9.0)}, (0, 2), [change("a1", time.time() - HOUR, "a", "x")]
    )
    assert headline(client(tmp_path, {"a": live()})) == "Everything is all right"
    page = client(tmp_path, {"a": live()}, problems=[problem("a1", "a")])
    assert headline(page) == "1 open problem" and ">Changed<" in page.get("/stream/a").text


@pytest.mark.parametrize(
    ("entry", "offered"),
    [
        (problem("a1", "a"), ["I know", "Mute for 2 hours", "That was fine"]),
        (problem("a1", "a", kinds=["change", "limit"]), ["I know", "Mute for 2 hours"]),
        (problem("a1", "a", acknowledged=True, muted=True), ["Unmute", "That was fine"]),
        (problem("a1", "broker", kind="agent"), ["I know"]),
    ],
)
def test_a_problem_offers_the_answers_that_fit_it_even_without_a_history(tmp_path, entry, offered):
    asked = []
    page = client(tmp_path, {"a": live()}, problems=[entry], asked=asked)
    text = page.get("/problem/a1").text
    assert entry["summary"] in text and buttons(text) == offered
    assert set(re.findall('class="primary">(.*?)<', text)) <= {"I know"}
    assert bool(buttons(page.get("/fine/a1").text)) == ("That was fine" in offered)
    assert page.get("/ack?id=a1").status_code == 405 and not asked


def test_a_group_is_acknowledged_and_muted_as_one(tmp_path):
    asked = []
    page = client(tmp_path, {"a": live(), "b": live()}, problems=[problem("a1", "a", "b")], asked=asked)
    text = press(page, press(page, page.get("/problem/a1").text, "I know"), "Mute for 2 hours")
    mutes = [{"command": "mute", "stream": name, "duration": "2h"} for name in "ab"]
    assert asked == [{"command": "ack", "id": "a1"}, *mutes] and "The same for 1 more" in text


def test_fine_asks_first_and_can_be_undone_though_nothing_is_left_of_the_problem(tmp_path):
    asked, problems = [], [problem("a1", "a")]
    page = client(tmp_path, {"a": live()}, problems=problems, asked=asked)
    question = press(page, page.get("/problem/a1").text, "That was fine")
    assert not asked and "primary" not in question
    problems.clear()
    press(page, press(page, question, "Yes, that was fine"), "Undo “fine”")
    assert asked == [{"command": "fine", "id": "a1"}, {"command": "undo", "id": "a1"}]


def test_a_problem_that_is_over_shows_its_alerts_from_the_history(tmp_path):
    first = change("a100", time.time() - 2 * HOUR, "a", "x")
    worse = replace(change("b200", time.time() - HOUR, "a", "x", "it rose further"), problem="a1")
    write_history(tmp_path, {("a", "x"): hours(9)}, alerts=[first, worse])
    text = client(tmp_path, {"a": live(called_fine=["b200"])}).get("/problem/a1").text
    assert "no longer open" in text and "<h1>a: it rose<" in text and "it rose further" in text
    assert 'class="line"' in text and buttons(text)[0] == "Undo “fine”"
    assert "no longer open" not in client(tmp_path).get("/problem/a1").text  # a stopped agent cannot say


def test_the_daemon_has_the_latest_reading_and_the_limits(tmp_path):
    write_history(tmp_path, {("a", "x"): hours(30, 7.0)}, (6, 8))
    now = live(
        latest={"x": 7.25}, last_heard=timestamp(time.time()), limits={"x": {"above": 9, "below": None}}
    )
    page = client(tmp_path, {"a": now})
    for span in SPANS:
        text = page.get(f"/stream/a?span={span}").text
        assert ">7.25<" in text and "alerts above 9" in text and 'class="usual"' in text


def test_a_new_stream_opens_on_its_hour(tmp_path):
    write_history(tmp_path, {("new", "x"): hours(0), ("old", "x"): hours(3)})
    texts = [client(tmp_path).get(f"/stream/{name}").text for name in ("new", "old")]
    assert [re.search(r'aria-current="page">(\w+)', text)[1] for text in texts] == ["Hour", "Day"]


def test_names_from_devices_stay_text(tmp_path):
    stream, name = 'a.<i>"&?% é', "</title><i>\x1b\ud800{{7*7}}"
    alert = change("a1", time.time() - HOUR, stream, layout.storable(name), name)
    write_history(tmp_path, {(stream, name): hours(9)}, alerts=[alert])
    problems = [problem("a1", stream, summary=name)]
    page = client(tmp_path, {stream: live(fields=[name], broken=[name])}, problems=problems)
    link = html.unescape(re.search(r'href="(/stream/.*?)"', page.get("/").text)[1])
    for path in ("/", link, "/alert/a1", "/problem/a1", "/fine/a1"):
        text = page.get(path).text
        assert "<i>" not in text and r"&lt;/title&gt;&lt;i&gt;\x1b\ud800{{7*7}}" in text


def test_a_year_is_light_however_many_fields_gaps_and_alerts_it_has(tmp_path):
    dice, now = random.Random(0), time.time()
    days = [now - back * DAY for back in range(365, 0, -1) if back % 7]
    readings = {("a", f"f{n}"): [(t + s, dice.random()) for t in days for s in (0, 60)] for n in range(9)}
    alerts = [change(f"{n:024x}", t, "a", f"f{n % 6}", "word " * 50) for n, t in enumerate(days)]
    write_history(tmp_path, readings, (0, 1), alerts)
    page = client(tmp_path)
    year = page.get("/stream/a?span=year")
    assert len(year.data) < 180_000 and year.text.count('class="gaps"') == 6
    assert "<h3>f8" in page.get("/stream/a?span=year&fields=1").text


def test_a_corrupt_history_leaves_the_states(tmp_path):
    write_history(tmp_path, {("a", "x"): hours(3)})
    layout.database(tmp_path).write_bytes(b"no database" * 100)
    page = client(tmp_path, {"a": live(state="silent")})
    for path in ("/", "/stream/a"):
        assert "Silent" in (text := page.get(path).text) and "There are no charts" in text
    assert page.get("/alert/a1").status_code == 503


def test_a_mistyped_address_gets_an_answer(tmp_path):
    write_history(tmp_path, {("a", "x"): hours(3)})
    page = client(tmp_path)
    for path in (
        "/stream/b",
        "/stream/a?span=age",
        "/alert/zz",
        "/alert/%00",
        "/problem/zz",
        "/fine/zz",
        "/nothing",
    ):
        assert page.get(path).status_code == 404
    for query in ("back=-1", "back=x", f"back={10**40}&span=year", "fields=99&alerts=-3"):
        assert page.get(f"/stream/a?{query}").status_code == 200


def test_only_the_machines_own_names_are_answered(tmp_path):
    def answered(listens_on, host):
        page = client(tmp_path, guard=Guard(listens_on, None))
        return page.get("/", headers={"Host": host}).status_code == 200

    own = socket.gethostname().partition(".")[0] + ".local:8765"
    assert all(answered("127.0.0.1", host) for host in ("localhost:1", "127.0.0.1", "[::1]:8765"))
    assert not any(answered("127.0.0.1", h) for h in ("a.example", "localhost.a.example", "192.0.2.1", own))
    assert answered("0.0.0.0", "192.0.2.1:8765") and answered("0.0.0.0", own)
    assert not answered("0.0.0.0", own.replace(".local", ".example"))


def test_a_change_needs_a_post_with_the_token_from_the_page_itself(tmp_path):
    page = client(tmp_path, {"a": live()})
    token = re.search(r'name="token" value="(.*?)"', page.get("/stream/a").text)[1]
    form = {"stream": "a", "duration": "1h", "token": token}
    assert page.get("/mute", query_string=form).status_code == 405
    for wrong in ("", "é", token[:-1]):
        assert page.post("/mute", data=form | {"token": wrong}).status_code == 403
    for headers in ({"Origin": "http://localhost:1"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        assert page.post("/mute", data=form, headers=headers).status_code == 403
    reply = page.post("/mute", data=form, headers={"Origin": "http://localhost"}, follow_redirects=True)
    assert "not running, so nothing was changed" in reply.text


def test_the_password_guards_everything_and_cannot_be_tried_without_end(tmp_path):
    page = client(tmp_path, {"freezer": live()}, Guard("0.0.0.0", "sésame"))
    for path in ("/", "/stream/freezer", "/nothing"):
        reply = page.get(path)
        assert reply.status_code == 401 and "freezer" not in reply.text
        assert reply.headers["WWW-Authenticate"].startswith("Basic ")
    assert page.get("/", auth=("anyone", "sésame")).status_code == 200
    page = page.application.test_client()
    codes = [page.get("/", auth=("anyone", "no")).status_code for _ in range(MOST_GUESSES + 1)]
    assert codes == [401] * MOST_GUESSES + [429]
