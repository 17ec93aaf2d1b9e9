"""Test alerts under way. Each ends with a verdict on every output, and then leaves the outbox."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from agent.errors import Failure
from agent.outputs.output import Output
from agent.store.outbox import Outbox

WAIT, LONGEST_WAIT = 10.0, 300.0
MAX_TESTS = 8


@dataclass(frozen=True)
class _Test:
    deadline: float
    tell: Callable[[dict[str, object]], None]


class DeliveryTests:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.running: dict[str, _Test] = {}  # by the alert's id

    def follow(self, alert_id: str, deadline: float, tell: Callable[[dict[str, object]], None]) -> None:
        """To be called before the alert enters the outbox."""
        if len(self.running) >= MAX_TESTS or alert_id in self.running:
            raise Failure("other tests are still under way; try again when they have ended")
        self._outbox.follow(alert_id)
        self.running[alert_id] = _Test(deadline, tell)

    def judge(self, outputs: Sequence[Output], now: float) -> None:
        for alert_id, test in list(self.running.items()):
            if now < test.deadline and self._outbox.holds(alert_id):
                continue
            del self.running[alert_id]
            known = self._outbox.withdraw(alert_id)
            problems = {o.label: known[o.name] if o.name in known else o.why_waiting(now) for o in outputs}
            lines = [
                f"{name}: delivered" if why is None else f"{name}: not delivered: {why}"
                for name, why in problems.items()
            ]
            ok = bool(problems) and all(why is None for why in problems.values())
            test.tell(
                {
                    "ok": ok,
                    "id": alert_id,
                    "outputs": problems,
                    "lines": lines or ["there is no output; add `notify:` or a broker"],
                }
            )
