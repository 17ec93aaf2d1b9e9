"""Advice as comment lines, so that the reasons can be pasted along with the settings."""

import math
import textwrap
from collections.abc import Iterator

from agent.formats.times import timestamp
from agent.logs import listed
from agent.tools.tuning.advice import Advice
from agent.tools.tuning.pace import duration
from agent.tools.tuning.trial import ALPHAS

WIDTH = 78
ALERTS_SHOWN = 5
_FEW_WINDOWS = 50  # the rule is at its best after this many


def comments(advice: Advice) -> Iterator[str]:
    for block in (_recording(advice), _reasons(advice), _table(advice), _alerts(advice)):
        for line in block:
            yield f"# {''.join(c if c.isprintable() else '?' for c in line)}".rstrip()
        yield "#"


def _wrapped(text: str, label: str = "") -> list[str]:
    label = f"{label:<14}" if label else ""
    return textwrap.wrap(text, WIDTH, initial_indent=label, subsequent_indent=" " * len(label))


def _recording(advice: Advice) -> Iterator[str]:
    segment, pace = advice.segment, advice.pace
    text = f"{segment.name}: {pace.span(len(segment.rows))} of {listed(segment.fields)}."
    if segment.first:
        text += f" They start at sample {segment.first}, where a field joined."
    if advice.constant:
        text += f" Never moved: {listed(advice.constant)}."
    if pace.gaps:
        text += (
            f" Gaps in time: {pace.gaps}, the longest {duration(pace.longest_gap)}. The samples on either "
            "side count as neighbours, so a gap can look like a change."
        )
        if not segment.settings.every:
            text += " If the sensor reports only when its value moves, set `every` and tune again with -c."
    if (windows := len(segment.rows) // advice.settings.detector.window) < _FEW_WINDOWS:
        text += f" That is only {windows} windows, so take this advice as a first guess."
    if advice.untried:
        text += (
            f" To save time, {advice.untried} of {advice.untried + len(advice.tried)} settings were left "
            "untried; fewer samples or --fields allow more."
        )
    yield from _wrapped(text)


def _reasons(advice: Advice) -> Iterator[str]:
    detector, proposed = advice.settings.detector, advice.proposed
    window = proposed.reason
    if detector.window != proposed.samples:
        better = "finds your changes better" if advice.known else "keeps quiet at a lower alpha"
        window += f" In trials, though, {detector.window} {better} than {proposed.samples}."
    if len(sizes := sorted({each.window for each in advice.tried})) > 1:
        window += f" Tried: {', '.join(map(str, sizes))}."
    delay = advice.pace.span(4 * detector.window)
    window += f" An alert comes 2 to 4 windows after a change: within {delay}."
    yield from _wrapped(window, f"window {detector.window}")

    psi = "How finely readings are told apart. "
    if detector.psi != "auto":
        psi += f"{'Coarser' if detector.psi < 16 else 'Finer'} than auto finds your changes better."
    elif any(each.psi != "auto" for each in advice.tried):
        psi += "No other value that was tried did clearly better."
    elif advice.known:
        psi += "No other value was tried."
    else:
        psi += (
            "Auto looks at coarse and fine detail at once; only --changes could show that another is better."
        )
    yield from _wrapped(psi, f"psi {detector.psi}")
    yield from _wrapped(f"Higher means fewer alerts. {advice.choice.reason}", f"alpha {detector.alpha:g}")
    if advice.settings.alert_on == "new":
        text = "Only behaviour that was not seen before alerts. The table counts the rest too."
        yield from _wrapped(text, "alert_on new")
    elif advice.segment.settings.alert_on == "unusual":
        text = "Keep it. The counts here include the routine changes that it holds back."
        yield from _wrapped(text, "alert_on")


def _table(advice: Advice) -> Iterator[str]:
    trial, known, step = advice.choice.trial, advice.known, advice.pace.step
    days = len(advice.segment.rows) * (step or 0) / 86400
    columns = {"alpha": [f"{alpha:g}" for alpha in ALPHAS], "alerts": [str(trial.count(a)) for a in ALPHAS]}
    if days >= 1:
        columns["a day"] = [f"{trial.count(alpha) / days:.2f}" for alpha in ALPHAS]
    if known:
        columns["found"] = [f"{known.found(trial, alpha)}/{len(known.samples)}" for alpha in ALPHAS]
        columns["other"] = [str(trial.count(alpha) - known.found(trial, alpha)) for alpha in ALPHAS]
    yield "".join(f"{title:>9}" for title in columns)
    for alpha, *cells in zip(ALPHAS, *columns.values(), strict=True):
        yield "".join(f"{cell:>9}" for cell in cells) + "  <- recommended" * (alpha == advice.choice.alpha)
    if known:
        yield from _wrapped(f"Found: placed within {advice.pace.span(known.margin)} of a known change.")


def _alerts(advice: Advice) -> Iterator[str]:
    count, segment = len(advice.alerts), advice.segment
    more = f", the first {ALERTS_SHOWN} being" if count > ALERTS_SHOWN else ""
    raised = f"{count} alert{'s' * (count > 1)}{more}:" if count else "no alert."
    yield f"With these settings the recording raises {raised}"
    for alert in advice.alerts[:ALERTS_SHOWN]:
        time = float(segment.times[alert.at.sample - segment.first])
        place = f"sample {alert.at.sample}" + ("" if math.isnan(time) else f", {timestamp(time)}")
        what = alert.summary.removeprefix(f"{segment.name}: ")
        yield from textwrap.wrap(f"{place}: {what}", WIDTH, initial_indent="  ", subsequent_indent="    ")
