"""Wrong passwords slow down whoever guesses, and keep out no owner behind the same proxy."""

import pytest

from agent.config import Config
from agent.web import guesses
from agent.web.app import create_app
from agent.web.guard import Guard
from agent.web.guesses import MOST_FROM_ADDRESS, MOST_GUESSES, MOST_REMEMBERED, MOST_WAITING, SPAN, TURN
from agent.web.site import Site

RIGHT = "sesame"


class Clock:
    """In a flood, requests come while others still wait, so a wait does not move the time on."""

    def __init__(self):
        self.now = 1000.0
        self.is_flood = False
        self.waits = []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.waits += [seconds] if seconds else []
        self.now += 0 if self.is_flood else seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(guesses, "time", clock := Clock())
    return clock


@pytest.fixture
def app(tmp_path, clock):
    return create_app(Site(Config(), None, tmp_path), Guard("127.0.0.1", RIGHT))


def ask(browser, password, forwarded=None, address="127.0.0.1"):
    headers = {"X-Forwarded-For": forwarded} if forwarded else {}
    reply = browser.get("/", auth=("me", password), headers=headers, environ_base={"REMOTE_ADDR": address})
    return reply.status_code


def test_a_guesser_that_the_proxy_names_keeps_out_only_itself(app, clock):
    guesser = app.test_client()
    codes = [ask(guesser, "no", f"198.51.100.{n}, 192.0.2.1") for n in range(100)]  # the first is forged
    assert codes.count(401) == MOST_GUESSES and ask(guesser, RIGHT, "192.0.2.1") == 429
    assert ask(app.test_client(), RIGHT, "192.0.2.2") == 200 and not clock.waits
    clock.now += SPAN
    assert ask(guesser, RIGHT, "192.0.2.1") == 200


def test_behind_a_proxy_that_names_nobody_the_owner_waits_a_turn_and_gets_in(app, clock):
    for _ in range(MOST_GUESSES + 5):
        ask(app.test_client(), "no")
    owner = app.test_client()
    assert owner.get("/").status_code == 401  # or the browser would not ask for the password
    assert ask(owner, RIGHT) == 200 and clock.waits == [TURN] * 5


def test_forged_addresses_buy_only_so_many_guesses(app, clock):
    began = clock.now
    for number in range(MOST_FROM_ADDRESS + 21):
        ask(app.test_client(), "no", f"192.0.2.{number}")
    assert clock.now - began == 20 * TURN


def test_a_flood_learns_nothing_holds_few_threads_and_keeps_out_no_known_browser(app, clock):
    owner, clock.is_flood = app.test_client(), True
    assert ask(owner, RIGHT) == 200
    for number in range(2 * MOST_FROM_ADDRESS):
        ask(app.test_client(), "no", f"192.0.2.{number}")
    assert ask(app.test_client(), RIGHT, "198.51.100.1") == 429
    assert ask(owner, RIGHT) == 200 and len(clock.waits) == MOST_WAITING
    forged = {"Cookie": "icid-browser=a.é"}
    assert app.test_client(False).get("/", auth=("me", RIGHT), headers=forged).status_code == 429


def test_a_known_browser_still_needs_the_password_and_cannot_guess_without_end(app):
    one, other = app.test_client(), app.test_client()
    assert ask(one, RIGHT) == ask(other, RIGHT) == 200 and one.get("/").status_code == 401
    assert [ask(one, "no") for _ in range(MOST_GUESSES)] == [401] * MOST_GUESSES
    assert (ask(one, RIGHT), ask(other, RIGHT)) == (429, 200)


def test_more_addresses_than_are_remembered_buy_no_more_guesses(clock):
    counted, clock.is_flood = guesses.Guesses(), True
    callers = (guesses.Caller(f"2001:db8::{number:x}") for number in range(MOST_REMEMBERED + 100))
    assert sum(counted.may_answer(caller, is_right=False) for caller in callers) == MOST_REMEMBERED
