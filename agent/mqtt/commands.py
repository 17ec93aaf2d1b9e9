"""Commands from the broker, on one connection. Only one that is sent now, and not retained, is passed on.

A broker marks a message as retained only when it answers a subscription. So for each command the agent
subscribes to its topic anew, and unsubscribes. If no retained copy has come by then, there is none.
"""

import time

from paho.mqtt.client import Client

from agent import topics
from agent.logs import Throttle, excerpt, log
from agent.mqtt.link import MAX_COMMANDS, BrokerLink

MAX_BYTES = 200
# Commands are asked for at QoS 0, which brokers do not keep for an absent agent. A stream's wildcard may
# cover them at QoS 1, so those that come within so many seconds of connecting may be old.
BACKLOG_FOR = 5.0


class Commands:
    def __init__(self, link: BrokerLink, client: Client) -> None:
        self._link, self._client = link, client
        self._in_doubt: dict[int | None, tuple[str, str, bytes]] = {}  # by packet id: topic, stream, payload
        self._complaints = Throttle()

    def hear(self, topic: str, payload: bytes, retained: bool, may_have_waited: bool) -> None:
        link = self._link
        if (
            not link.command_filter
            or not payload
            or not (levels := topics.captures(link.command_filter, topic))
        ):
            return
        if retained:
            self._in_doubt = {
                mid: each for mid, each in self._in_doubt.items() if (each[0], each[2]) != (topic, payload)
            }
            link.clear([topic])  # or the same command would pass for retained from now on
            self._ignore(topic, "it is retained; publish it without that flag")
        elif may_have_waited and link.resumed and time.monotonic() - link.birth.connected_at < BACKLOG_FOR:
            self._ignore(topic, "it may have been sent while the agent was away")
        elif len(payload) > MAX_BYTES or len(topic) > 2 * MAX_BYTES:
            self._ignore(topic, "it is too long")
        elif len(self._in_doubt) + len(link.commands) >= MAX_COMMANDS:
            self._ignore(topic, "too many are waiting")
        else:
            self._client.subscribe(topic)
            self._in_doubt[self._client.unsubscribe(topic)[1]] = topic, levels[0], payload

    def answered(self, mid: int) -> None:
        if (command := self._in_doubt.pop(mid, None)) and self._link.command_filter:
            self._link.commands.append(command[1:])
            self._link.inbox.wakeup.set()

    def _ignore(self, topic: str, why: str) -> None:
        if self._complaints.allows():
            log.warning("ignored a command on %s: %s", excerpt(topic), why)
