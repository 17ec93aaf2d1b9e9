"""A pytest plugin for slow machines. It orders the tests so that a run that is cut short has told the most.

What depends on word size, rounding or the C library comes first. In both parts, every test has its first
case before any has its second.
"""

import re
from collections import Counter

PLATFORM_BOUND = re.compile(
    "equals?_the_reference|those_of_the_equations|how_samples_are_cut|goes_on_exactly|test_state_folder"
    "|that_single_messages_do|read_as_its_messages_are|go_on_past|recordings_times"
    "|alerts_are_those_of_replay|an_agent_that_never_stopped|test_status_command"
)


def pytest_collection_modifyitems(items):
    cases, places = Counter(), {}
    for item in items:
        test = item.nodeid.partition("[")[0]
        places[item] = not PLATFORM_BOUND.search(test), cases[test]
        cases[test] += 1
    items.sort(key=places.get)
