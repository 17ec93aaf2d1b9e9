"""Apprise's own clients, each with a loopback address in place of its service's."""

import html
import json
import random
import re
from urllib.parse import parse_qs

import pytest

from agent.outputs.phone import services
from agent.outputs.phone.letter import Letter

PUSHOVER, TELEGRAM = f"pover://{'u' * 30}@{'a' * 30}", "tgram://123456789:abcdefg_hijklmnop/100"
TWILIO = f"twilio://AC{'a' * 32}:{'b' * 32}@15551230000/15551234567"
DISCORD, SLACK = f"discord://{'1' * 18}/{'t' * 64}", "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ"
LINK = "http://shed.local:8765/problem/1a2b3c4d"
SENTENCE = "water_leak is 1, which is above its limit of 0."


@pytest.fixture
def send(service, monkeypatch, tmp_path):
    """Returns the outcome, and the requests that the service got."""
    (picture := tmp_path / "chart.png").write_bytes(b"\x89PNG" + bytes(100))

    def send(url, letter, place=0, chart=False, **answers):
        server = service(**answers)
        url = url.replace("HOST", server.address)
        client = services.find(url)
        for name in ("notify_url", "notify_sms_url", "webhook_url"):
            if isinstance(old := getattr(type(client), name, None), str):
                monkeypatch.setattr(
                    type(client), name, re.sub("https?://[^/]+", f"http://{server.address}", old)
                )
        return services.Recipient(url, client, place, letter).send(
            picture if chart else None
        ), server.requests

    return send


def letter(priority="urgent", sentence=SENTENCE, **more):
    return Letter("sump", priority, [sentence], [""], **more)


def content(request):
    """JSON or a form."""
    if request.body.startswith(b"{"):
        return request.json
    return {key: value for key, (value,) in parse_qs(request.body.decode()).items()}


@pytest.mark.parametrize(
    ("url", "key", "values"),
    [
        (PUSHOVER, "priority", ["-1", "0", "1"]),
        (f"{PUSHOVER}?priority=emergency", "priority", ["2", "2", "2"]),
        ("gotify://HOST/token", "priority", [3, 5, 8]),
        ("gotify://HOST/token?Priority=10", "priority", [10, 10, 10]),
        (TELEGRAM, "disable_notification", [True, False, False]),
        (f"{TELEGRAM}?silent=no", "disable_notification", [False, False, False]),
        ("json://HOST", "title", ["sump (low priority)", "sump", "Urgent: sump"]),
    ],
)
def test_the_priority_reaches_the_service_unless_the_url_has_one(send, url, key, values):
    assert [content(send(url, letter(each))[1][0])[key] for each in ("low", "normal", "urgent")] == values


def test_the_link_is_the_tap_action_where_there_is_one(send):
    pushover, gotify, plain, own = (
        content(send(url, letter(link=LINK))[1][0])
        for url in (PUSHOVER, "gotify://HOST/token", "json://HOST", f"{PUSHOVER}?url=http://mine")
    )
    assert (pushover["url"], pushover["message"]) == (LINK, SENTENCE)
    assert gotify["extras"]["client::notification"]["click"]["url"] == LINK
    assert plain["message"] == own["message"] == f"{SENTENCE}\n{LINK}" and own["url"] == "http://mine"


def test_the_owners_words_stay_text(send):
    words = "<b>Wet</b> & *cold* [here](x) _now_ @everyone <!channel> in a_b"

    def sent(url):
        return content(send(url, letter("normal", words, link=LINK), answer=b"ok")[1][0])

    telegram = sent(TELEGRAM)["text"]
    assert "<b>Wet" not in telegram and words in html.unescape(telegram).replace("\xa0", " ")
    for text in (sent(DISCORD)["content"], sent("mmost://HOST/token")["text"]):
        assert r"\<b\>Wet\</b\> & \*cold\* \[here\](x) \_now\_ @" in text and "@everyone" not in text
        assert text.endswith(f"in a_b\n{LINK}")
    assert r"\*cold\*" in sent("gotify://HOST/token?format=markdown")["message"]
    assert "&lt;!channel&gt;" in sent(SLACK)["attachments"][0]["text"]
    assert sent(PUSHOVER)["message"] == words and "html" not in sent(PUSHOVER)


def test_six_problems_fit_a_text_message_and_all_are_accounted_for(send):
    names = "sump freezer boiler attic pump fridge".split()
    six = Letter("shed: 6 alerts", "urgent", [f"{name}: {SENTENCE}" for name in names], names)
    outcome, (request,) = send(TWILIO, six, status=201)
    assert outcome.problem is None
    assert content(request)["Body"].splitlines() == [
        "Urgent: shed: 6 alerts",
        f"sump: {SENTENCE}",
        f"freezer: {SENTENCE}",
        "And 4 more.",
    ]


@pytest.mark.parametrize("url", [TWILIO, PUSHOVER, TELEGRAM, DISCORD, "kodi://HOST", "gotify://HOST/token"])
def test_apprise_never_has_to_cut_a_message(send, url):
    draw = random.Random(url)
    for count in (1, 2, 6, 40):
        lines = [
            f"s{n}: " + " ".join(draw.choices(["<wet>", "°C", "a_b", "*"], k=draw.randint(3, 90))) + " END"
            for n in range(count)
        ]
        _, (request,) = send(url, Letter("t" * 100, "urgent", lines, [f"s{n}" for n in range(count)], LINK))
        text = html.unescape(json.dumps(content(request))).replace("\xa0", " ").replace("\\", "")
        more = re.findall(r"And (\d+) more", text)
        assert (text.count("END") or text.count("...")) + sum(map(int, more)) == count


@pytest.mark.parametrize(
    ("url", "count"),
    [
        ("ntfy://HOST/a/b/c", 3),
        (f"{TELEGRAM}/200", 2),
        (f"{TWILIO}/15557654321", 2),
        (f"{PUSHOVER}/phone/%23{'g' * 30}", 2),
        ("ntfy://HOST/a", 1),
        (DISCORD, 1),
    ],
)
def test_each_recipient_of_a_url_is_served_alone(send, url, count):
    assert services.count_recipients(services.find(url.replace("HOST", "127.0.0.1"))) == count
    requests = [send(url, letter(), place)[1] for place in range(count)]
    assert len({only.body for (only,) in requests}) == count


@pytest.mark.parametrize(
    "url", ["ntfys://", "ntfys://ntfy.sh", "ntfy://127.0.0.1:80/", "ntfys://my.host.org"]
)
def test_a_url_without_a_recipient_is_unusable(url):
    with pytest.raises(services.Unusable, match="no valid topic"):
        services.find(url)


@pytest.mark.parametrize("url", ["ntfy://HOST/a", DISCORD, TELEGRAM])
def test_too_many_requests_draws_no_further_one(send, url):
    outcome, requests = send(url, letter(), chart=True, status=429, headers={"Retry-After": "3600"})
    assert (len(requests), outcome.wait, outcome.is_refusal) == (1, 3600, True)


@pytest.mark.parametrize(("status", "is_refusal"), [(401, True), (403, True), (404, True), (503, False)])
def test_another_error_is_not_blamed_on_the_chart_at_once(send, status, is_refusal):
    outcome, requests = send("ntfy://HOST/a", letter(), chart=True, status=status)
    assert len(requests) == 1 and outcome.is_refusal == is_refusal
    assert outcome.may_be_chart  # so the words still get through, at the next try


@pytest.mark.parametrize("url", ["ntfy://HOST/a", DISCORD, TELEGRAM, PUSHOVER])
@pytest.mark.parametrize("status", [400, 413])
def test_the_words_arrive_once_where_the_chart_is_refused(send, url, status):
    outcome, requests = send(
        url, letter(), chart=True, status=lambda each: status if b"PNG" in each.body else 200
    )
    taken = [each for each in requests if b"PNG" not in each.body]
    assert outcome.problem is None and len(requests) == 2 and len(taken) == 1 and b"limit" in taken[0].body
