"""Fixtures for the parts in `tests.rig`, and the rule that CI skips nothing."""

import gc
import itertools
import os

import pytest

from tests.rig import Agent, Broker, Subscriber, Terminal
from tests.rig.broker import require_program
from tests.rig.phone import PhoneService
from tests.rig.process import let_children_hear_signals


def _fail_skip_in_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"no test may be skipped when CI is set: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skip_in_ci((yield))


def pytest_configure():
    let_children_hear_signals()


def pytest_collection_finish():
    gc.freeze()  # or every garbage collection in a test walks all the test modules and their imports


@pytest.fixture
def new_path(tmp_path):
    numbers = itertools.count(1)
    return lambda kind: tmp_path / f"{kind}-{next(numbers)}"


@pytest.fixture
def make_broker(request, new_path):
    """`make_broker(config="", users=None)` is a broker that has its port but is not yet started."""

    def make(config="", users=None):
        broker = Broker(new_path("broker"), config, users)
        request.addfinalizer(broker.close)
        return broker

    return make


@pytest.fixture
def broker(make_broker):
    return make_broker().start()


@pytest.fixture
def mosquitto(make_broker):
    """A running broker that is mosquitto itself."""
    require_program("mosquitto")
    return make_broker().start()


@pytest.fixture
def subscribe(request):
    """`subscribe(broker, topic="icid/#", …)` is a subscribed client."""

    def make(*arguments, **options):
        subscriber = Subscriber(*arguments, **options)
        request.addfinalizer(subscriber.close)
        return subscriber

    return make


@pytest.fixture
def subscriber(broker, subscribe):
    return subscribe(broker)


@pytest.fixture
def make_terminal(request, new_path):
    """`make_terminal()` is a serial device that is not yet plugged in."""

    def make():
        terminal = Terminal(new_path("tty"))
        request.addfinalizer(terminal.unplug)
        return terminal

    return make


@pytest.fixture
def terminal(make_terminal):
    return make_terminal().plug()


@pytest.fixture
def start_agent(request, new_path):
    """`start_agent(broker, streams={…}, …)` runs an agent named shed. Keywords are config keys."""

    def start(broker, env=None, **config):
        config["mqtt"] = broker.address | config.get("mqtt", {})
        agent = Agent(new_path("agent"), config, env)
        request.addfinalizer(lambda: print(f"The agent's log:\n{agent.log}"))  # Shown when a test fails.
        request.addfinalizer(agent.kill)
        return agent.start()

    return start


@pytest.fixture
def service(request):
    def make(**options):
        request.addfinalizer((made := PhoneService(**options)).close)
        return made

    return make
