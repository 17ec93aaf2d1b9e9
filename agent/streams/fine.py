"""What "that was fine" means for each kind of alert."""

from agent.alerts.alert import Alert
from agent.alerts.words import spoken
from agent.errors import UserError
from agent.logs import listed
from agent.streams.stream import Stream


def fine(stream: Stream, alert: Alert, wall: float) -> str:
    """Returns what has changed, for the owner. Raises UserError if nothing can."""
    if alert.limit:
        cure = (
            f"change `{alert.limit.side}` or `for` of {alert.named[0]} in the config, or mute {stream.name}"
        )
        raise UserError(f"that alert is of a limit that you set; {cure}")
    if alert.kind == "test":
        raise UserError("that alert was a test, so there is nothing to learn from it")
    if alert.kind != "change":
        if limits := stream.probes.accept(alert):
            return f"{stream.name}: a gap in {listed(limits)} now alerts after {spoken(max(limits.values()))}"
        if stream.settings.silent_after is not None:
            raise UserError(
                f"that silence was longer than `silent_after`; raise it in the config, or mute {stream.name}"
            )
        return f"{stream.name}: a silence now alerts after {spoken(stream.silence.accept(alert, wall))}"
    stream.unusual.accept(alert)
    if not alert.departures:
        stream.alerts.filter.accepted.add(alert)
    names = listed(list(dict.fromkeys(alert.named)))
    return f"{stream.name}: that is now usual for {names}. Something clearly worse still alerts."
