"""The list of streams: what leads a row, in what units and words, and the search."""

import html
import re
import time

import pytest

from agent.config import Config, FieldSettings, StreamSettings
from agent.formats.times import timestamp
from tests.agent.web.test_pages import client, headline, hours, live, problem
from tests.rig.page import change, write_history


def device(fields, **changes):
    """`fields` has a reading, a unit and a class by name. The class "meter" stands for a rate."""
    about = {
        name: {"unit": unit, "rate": kind == "meter", "class": "reading" if kind == "meter" else kind}
        for name, (_, unit, kind) in fields.items()
    }
    latest = {name: value for name, (value, *_) in fields.items()}
    return live(fields=list(fields), about=about, latest=latest, last_heard=timestamp(time.time())) | changes


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<.*?>", "", markup)).split())


def rows(page, query=""):
    text = page.get("/", query_string={"q": query}).text
    return [plain(row) for row in re.findall(r"(?s)<li[^>]*>\s*(<h2>.*?)</li>", text)]


BATTERY = {"battery": (90, "%", "battery")}
CLIMATE = BATTERY | {"humidity": (48, "%", "ambient"), "temperature": (21.5, "°C", "reading")}


@pytest.mark.parametrize(
    ("fields", "lead"),
    [
        (CLIMATE, "21.5 °C"),
        (CLIMATE | {"water_leak": (0, "", "leak")}, "dry"),
        (CLIMATE | {"contact": (0, "", "contact")}, "open"),
        ({"state": (1, "", None), "voltage": (230, "", None), "power": (85, "", None)}, "85 power"),
        ({"hot": (0, "", "problem"), "energy": (1e-5, "kWh", "meter"), "p": (36, "W", "reading")}, "36 W"),
        ({"state": (1, "", None)}, "on"),
        ({"state": (3, "", None)}, "3"),
        ({"total": (0.00948, "kWh", "meter")}, "34.13 kW"),
        ({"total": (0.5, "Wh", "meter")}, "1800 W"),
        ({"gas": (0.0005, "m³", "meter")}, "1.8 m³/h"),
        ({"water": (0.1, "L", "meter")}, "6 L/min"),
        ({"clicks": (0.5, "", "meter")}, "1800 /h"),
    ],
)
def test_a_row_leads_with_the_reading_that_matters_as_a_person_would_say_it(tmp_path, fields, lead):
    assert rows(client(tmp_path, {"a": device(fields)}))[0].startswith(f"a All right {lead} ")


def test_the_field_in_trouble_leads_and_names_the_trouble(tmp_path):
    write_history(tmp_path, {}, alerts=[change("c1", time.time(), "damp", "humidity")])
    streams = {
        "attic": device(CLIMATE | {"battery": (4, "%", "battery")}, broken=["battery"]),
        "away": device(CLIMATE, state="silent"),
        "damp": device(CLIMATE),
        "sink": device(BATTERY | {"leak": (1, "", "leak")}, broken=["battery", "leak"]),
    }
    problems = [problem("a1", "sink", kind="limit"), problem("c1", "damp")]
    problems.append(problem("b1", "attic", kind="limit", priority="low"))
    starts = ["sink Alarm wet", "away Silent", "damp Changed 48%", "attic Battery low 4%"]
    found = rows(client(tmp_path, streams, problems=problems))
    assert [row[: len(start)] for row, start in zip(found, starts, strict=True)] == starts


def test_a_device_that_never_spoke_says_so_and_a_door_is_not_learning(tmp_path):
    door = device({"door": (0, "", "door")}, state="learning", progress=0)
    page = client(tmp_path, {"door": door, "smoke": live(samples=0, state="learning", progress=0)})
    assert rows(page) == ["smoke Never heard from", "door All right closed door just now"]
    assert headline(page) == "No open problems" and "from 1 of 2 streams" in page.get("/").text


def test_a_device_that_is_offline_is_not_all_right_even_before_that_is_a_problem(tmp_path):
    assert rows(client(tmp_path, {"a": live(offline=True)})) == ["a Offline"]


def test_a_meters_chart_and_limit_are_in_its_human_unit(tmp_path):
    write_history(tmp_path, {("a", "x"): hours(30, 0.001)}, (0.0005, 0.0015))
    meter = device({"x": (0.001, "kWh", "meter")}, limits={"x": {"above": 0.002}})
    text = client(tmp_path, {"a": meter}).get("/stream/a").text
    assert "3.6 kW throughout" in text and "alerts above 7.2 kW" in text and "kWh" not in text


@pytest.mark.parametrize(
    ("limit", "labels", "said"),
    [({"above": 0}, ["dry", "wet"], "alerts when wet"), ({"below": 1}, ["off", "on"], "alerts when off")],
)
def test_a_switchs_axis_and_limit_are_words(tmp_path, limit, labels, said):
    write_history(tmp_path, {("a", "x"): hours(9, 0.0)})
    text = client(tmp_path, {"a": device({"x": (0, "", "leak")}, limits={"x": limit})}).get("/stream/a").text
    assert re.findall(r'<text x="-8".*?>(.*?)<', text) == labels and said in text


def test_search_is_loose_about_case_and_accents_and_any_name_has_a_link(tmp_path):
    names = ["50% <b>&", "a.b", "Küche oben", "Øst"]
    page = client(tmp_path, dict.fromkeys(names, live()) | {"sink": live(fields=["water_leak"])})
    queries = {"50% <B": "50% <b>&", "a.": "a.b", "oben KUCHE": "Küche oben", "kueche": "Küche oben"}
    for query, name in (queries | {"ost": "Øst", "leak": "sink"}).items():
        assert rows(page, query) == [f"{name} All right"]
        text = page.get("/", query_string={"q": query}).text
        found = page.get(html.unescape(re.search(r'href="(/stream/.*?)"', text)[1])).text
        assert f"<h1>{html.escape(name)}</h1>" in found and f'value="{html.escape(query)}"' in text
    assert "None of 5 found" in page.get("/?q=cellar").text


def test_the_next_page_keeps_the_search(tmp_path):
    page = client(tmp_path, {f"{kind} {n}": live() for kind in ("plug", "lamp") for n in range(70)})
    text = page.get(html.unescape(re.search(r'href="(.*?)">Next', page.get("/?q=plug").text)[1])).text
    assert "61 to 70 of 70" in text and "lamp" not in text


@pytest.mark.parametrize("streams", [None, {"z.plug": live()}], ids=["stopped", "running"])
def test_what_only_the_history_knows_has_a_page_of_its_own(tmp_path, streams):
    write_history(tmp_path, {(name, "x"): hours(3, 0.001) for name in ("z.plug", "removed")})
    wildcard = StreamSettings(topic="z/+", fields={"x": FieldSettings(unit="kWh", rate=True)})
    page = client(tmp_path, streams, config=Config(streams={"z": wildcard}))
    [row] = rows(page)
    assert row.startswith("z.plug") and "3.6 kW" in row and "1 more is not watched" in page.get("/").text
    assert 'href="/stream/removed' in page.get("/unwatched").text


def test_what_is_not_watched_is_named_with_its_reason(tmp_path):
    stream = live(left_out={"rssi": "about the radio link"}, unreadable={"<mode>": "it has a loop"})
    page = client(tmp_path, {"a": stream}, unwatched={"Lamp": "a setting"})
    text = plain(page.get("/stream/a").text)
    assert "rssi: about the radio link" in text and "<mode>: it has a loop" in text and "under fields" in text
    assert "Lamp: a setting" in plain(page.get("/unwatched").text)
    assert "To watch one" in page.get("/unwatched").text
