import random
import re
import sys
import time
from dataclasses import replace
from itertools import pairwise

import pytest

from agent.alerts.alert import Alert
from agent.blocks import Block, Samples
from agent.checks.findings import Position
from agent.config import load, notify
from agent.errors import UserError
from agent.outputs.phone import output, services
from agent.outputs.phone.letter import MOST_BYTES, Letter, Outcome
from agent.outputs.phone.phones import KEPT, Trace
from agent.problems import messages
from agent.problems.problems import Problems
from agent.store.state import State

NOON = time.mktime((2025, 3, 4, 12, 0, 0, 0, 0, -1))


def alert(stream, kind="silent", text="no readings for 5 min"):
    at = Position(0, NOON)
    facts = {"time": NOON, "now": 0, "start": at, "stop": at, "at": at, "psi": None, "window": 50, "alpha": 3}
    return Alert(
        kind=kind, id=stream, agent="shed", stream=stream, summary=f"{stream}: {text}", units=(), **facts
    )


@pytest.mark.parametrize(
    ("age", "tail"),
    [(5, ""), (600, " This happened at 12:00."), (86400, " This happened at 12:00 on 4 Mar.")],
)
def test_only_a_late_message_says_when(age, tail):
    message = messages.of_alert(alert("pump"), NOON + age)
    assert (message.title, message.lines) == ("pump", [f"No readings for 5 min.{tail}"])


def test_a_message_of_any_number_of_alerts_fits():
    passing = [alert(f"s{n}", "change", "x\n" * n) for n in range(2000)]
    message = messages.next_message("shed", Problems(), "phone", passing, NOON)
    body = Letter.of(message, None).body()
    shown, (more,) = body.count("\n"), re.findall(r"And (\d+) more", body)
    assert len(body) <= MOST_BYTES and shown + int(more) == len(message.alerts) == 2000


def tries(outcome, seconds, has_news=False):
    phone, times = output.PhoneOutput("json://x", 0, None, None), []
    for now in range(seconds):
        if has_news:
            phone.wake()
        if phone.may_send(now):
            times.append(now)
            phone.delivery = output.Delivery(None, now, outcome=outcome)
            phone.take_outcome()
    return times, phone


def test_retries_are_a_minute_apart_at_most_for_ten_minutes():
    times, phone = tries(Outcome("down"), 3600)
    assert max(b - a for a, b in pairwise(times) if a <= 600) <= 60
    assert len(times) < 30 and times[-1] > 3000 and not phone.is_in_trouble
    assert tries(Outcome("down"), 4000)[1].is_in_trouble


def test_a_refusal_is_retried_slowly_but_for_ever():
    times, phone = tries(Outcome("no", is_refusal=True), 3600)
    assert times == [0, 30, 330, 1230, 2130, 3030] and phone.is_in_trouble


def test_a_pause_that_the_service_asks_for_is_kept_whatever_the_news():
    times, phone = tries(Outcome("429", is_refusal=True, wait=3600), 4000, has_news=True)
    assert times == [0, 3600] and phone.is_in_trouble
    assert "pause of another 50 min" in phone.problem(4200)


def test_the_counts_follow_whatever_happens_to_the_outbox(tmp_path):
    draw, outbox, names = random.Random(1), State(tmp_path).outbox, ["a", "b", "c"]
    for step in range(1, 80):
        outbox.add(replace(alert("s"), id=str(step)), draw.sample(names, draw.randint(0, 3)))
        outbox.delivered(draw.choice(names), draw.randint(1, step))
        if step % 10 == 0:
            outbox.keep_only(set(kept := draw.sample(names, 2)), set(kept[: draw.randint(0, 1)]))
        assert [outbox.count(name) for name in names] == [len(outbox.waiting(name)) for name in names]


@pytest.mark.parametrize(
    "text",
    [
        "notify: hush",
        "notify: [tgram://a, hush]",
        "notify: {hush: 1}",
        "notify: {hush: 1, hush: 2}",
        "notify: 'tgram://hush, tgram://b'",
        "notify: [json://a?b=hush]",
        "notify: [{url: 'tgram://a', from: 'tgram://hush'}]",
        "notify: [{uri: 'tgram://hush'}]",
        "notify: [{tgram://hush, from: low}]",
        "heartbeat: hc-ping.com/hush",
        "heartbeat: 'https://hc-ping.com:hush/'",
        "web: {url: 'http://me:hush@shed'}",
        "notify_file: tgram://hush",
        "notify_file: config.yaml # hush",
        "notfy: tgram://hush",
        "tgram://hush: 1",
        "history: tgram://hush",
        "mqtt: me:hush@broker",
        "mqtt: false\nhome_assistant: true",
    ],
)
def test_a_mistake_is_refused_and_quotes_no_secret(tmp_path, text):
    (file := tmp_path / "config.yaml").write_text(f"{text}\nstreams: {{a: {{serial: port}}}}")
    with pytest.raises(UserError) as caught:
        notify.urls(load(file))
    assert "hush" not in str(caught.value)


def test_a_trace_keeps_the_last_readings_of_each_field():
    trace = Trace()
    for n in range(200):
        trace.take(Samples("s", readings=Block.of_readings([{"a": n}, {"b": -n}], [n, n], [n, n])))
    assert trace.readings("b") == [(n, -n) for n in range(200 - KEPT, 200)]


def test_a_missing_extra_is_named_with_its_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(services.Unusable, match="pip install apprise"):
        services.find("json://127.0.0.1")


def test_from_may_stand_in_the_config_and_in_the_file(tmp_path):
    (tmp_path / "urls").write_text("json://b from: urgent\njson://a\n")
    text = "notify: [{url: 'json://a', from: urgent}, {url: 'json://c', from: normal}]\nnotify_file: urls"
    (file := tmp_path / "config.yaml").write_text(f"{text}\nstreams: {{a: {{serial: port}}}}")
    found = {each.url: each.from_ for each in notify.urls(load(file))}
    assert found == {"json://a": "low", "json://b": "urgent", "json://c": "normal"}


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("web: {password: x}", 'did you mean "password_file"'),
        ("web: {username: x}", "use one of host"),
        ("password: x", 'move it under "mqtt"'),
    ],
)
def test_a_login_is_not_sent_to_the_wrong_section(tmp_path, text, cure):
    (file := tmp_path / "config.yaml").write_text(f"{text}\nstreams: {{a: {{serial: port}}}}")
    with pytest.raises(UserError, match=cure):
        load(file)
