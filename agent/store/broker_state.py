"""`agent.json`: what the agent has left on the broker, so that it can tidy up after a restart."""

import json
from dataclasses import dataclass

from agent.config.kinds import ExactTopic, Topic
from agent.store.folder import Folder

_FILE = "agent.json"
_MAX_BYTES = 16 << 20


@dataclass(frozen=True)
class BrokerState:
    filters: frozenset[str] = frozenset()  # a persistent session keeps subscriptions
    retained: frozenset[str] = frozenset()  # topics
    alerts_lost: int = 0


def read(folder: Folder) -> BrokerState:
    if (data := folder.read(_FILE, _MAX_BYTES)) is None:
        return BrokerState()
    try:
        saved = json.loads(data)
        filters, retained = saved["filters"], saved["retained"]
        if not isinstance(filters + retained, list):
            raise ValueError
        return BrokerState(
            frozenset(map(Topic().parse, filters)),
            frozenset(map(ExactTopic().parse, retained)),
            int(saved["alerts_lost"]),
        )
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        folder.set_aside(_FILE, "it is not a list of topics")
        return BrokerState()


def write(folder: Folder, state: BrokerState) -> bool:
    saved = {
        "filters": sorted(state.filters),
        "retained": sorted(state.retained),
        "alerts_lost": state.alerts_lost,
    }
    return folder.write({_FILE: json.dumps(saved).encode()})
