"""What the daemon hands to the process that sends, what it gets back, and how a body is cut to fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from agent.problems.messages import Message

MOST_BYTES = 2500  # of any body. ntfy turns 4,096 into a file, and takes a chart's words in the URL.
MOST_LINES = 100
MOST_NAMED = 8  # of the matters that do not fit


@dataclass(frozen=True)
class Letter:
    title: str
    priority: str
    lines: list[str]  # the most urgent first
    subjects: list[str]  # in a message of several matters: the title of the one that begins on each line
    link: str = ""
    problem: str = ""  # its id, where there is no link
    chart_of: dict[str, Any] | None = None  # an alert's message

    @classmethod
    def of(cls, message: Message, page: str | None, chart_of: dict[str, Any] | None = None) -> "Letter":
        """`page` is the `web.url` setting."""
        lines, subjects = list(message.lines), [""] * len(message.lines)
        for place, part in message.parts.items():
            subjects[place] = part.title
            if part.problem and not page:
                lines[place] += f" ({part.problem})"
        link, problem = (page + message.path, "") if page else ("", message.problem)
        return cls(message.title, message.priority, lines[:MOST_LINES], subjects, link, problem, chart_of)

    def body(self, fits: Callable[[str], bool] = lambda _: True, with_link: bool = True) -> str:
        """The fullest that `fits`. It says how many matters are left out."""
        bodies = self._bodies(self.link * with_link or (self.problem and f"Problem {self.problem}"))
        fitting = (each for each in bodies if len(each.encode(errors="replace")) <= MOST_BYTES and fits(each))
        return next(fitting, self.lines[0])

    def _bodies(self, last_line: str) -> Iterator[str]:
        """Ever shorter ones. The first sentence is the last thing to be cut."""
        last = [last_line] if last_line else []
        for count in range(len(self.lines), 0, -1):
            for rest in self._rests(count):
                yield "\n".join([*self.lines[:count], *rest, *last])
        first, rest = self.lines[0], self._rests(1)[-1]
        yield "\n".join([first, *rest])
        for length in range(len(first) - 1, 0, -1):
            yield " ".join([f"{first[:length].rstrip()}...", *rest])

    def _rests(self, shown: int) -> list[list[str]]:
        """Ways to tell of what follows so many lines, the longest first."""
        names = list(filter(None, self.subjects[shown:]))
        count = len(names) or len(self.subjects) - shown
        if not count:
            return [[]]
        named = [[f"And {count} more: {', '.join(names)}."]] if 0 < len(names) <= MOST_NAMED else []
        return [*named, [f"And {count} more."]]


@dataclass(frozen=True)
class Outcome:
    problem: str | None = None  # why it was not delivered. It holds no secret.
    is_refusal: bool = False  # the same again soon would get the same answer
    wait: float = 0.0  # the seconds for which the service asked to be left alone
    may_be_chart: bool = False  # the next try goes without one
    recipients: int = 0  # if it was not tried because the URL has another number of them
