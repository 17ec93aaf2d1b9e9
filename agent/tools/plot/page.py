"""A page that grows downwards, measured in inches from its top left. Also its colours and lettering."""

import io
import unicodedata
from contextlib import suppress
from functools import lru_cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from agent.logs import excerpt, log, printable

WIDTH, LEFT, RIGHT = 12.0, 0.95, 11.7
DPI = 110
FONT = "DejaVu Sans"  # comes with matplotlib
SIZE = 9.0
LINE = 0.17  # the height of a line of text

INK, FAINT, RULE = "#222222", "#666666", "#cccccc"
SIGNAL, BAND, USUAL = "#1f5f9f", "#a9c8e6", "#e0f0dc"
CHANGE, SHADE, SILENCE = "#b8400a", "#f59a4a", "#dddddd"

STYLE: dict[Any, Any] = {
    "font.size": SIZE,
    "text.color": INK,
    "text.parse_math": False,  # a $ in a name is a dollar
    "axes.edgecolor": RULE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "date.epoch": "1970-01-01T00:00:00",
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "svg.fonttype": "none",  # text stays text: small, searchable, and in the viewer's fonts
    "svg.hashsalt": "icid",  # the same recording gives the same file
}


class Page:
    def __init__(self) -> None:
        self.figure = Figure(dpi=DPI)
        self.y = 0.2  # where the next thing goes
        self._flip = Affine2D()  # set once the height is known
        self.inches = self._flip + self.figure.dpi_scale_trans
        self._panels: list[tuple[Axes, float, float, float]] = []

    def write(self, x: float, y: float, text: str, **style: Any) -> None:
        self.figure.text(x, y, text, transform=self.inches, **style)

    def panel(self, height: float, width: float = RIGHT - LEFT) -> Axes:
        axes = self.figure.add_axes((0, 0, 1, 1))
        self.y += height
        self._panels.append((axes, self.y, width, height))
        return axes

    def save(self, kind: str) -> bytes:
        total = self.y + 0.1
        self.figure.set_size_inches(WIDTH, total)
        self._flip.clear().scale(1, -1).translate(0, total)
        for axes, bottom, width, height in self._panels:
            axes.set_position((LEFT / WIDTH, 1 - bottom / total, width / WIDTH, height / total))
        self._find_fonts(kind)
        image = io.BytesIO()
        self.figure.savefig(image, format=kind, dpi=DPI, metadata={"Date": None} if kind == "svg" else None)
        return image.getvalue()

    def _find_fonts(self, kind: str) -> None:
        """Fall back on installed fonts for the letters that matplotlib's own lacks."""
        texts: list[Text] = self.figure.texts
        missing = {ord(letter) for text in texts for letter in text.get_text() if letter != "\n"}
        missing -= get_font(findfont(FONT)).get_charmap().keys()
        families = [FONT]
        for font in sorted(fontManager.ttflist, key=lambda font: font.name):
            # The last resort has a box for every letter.
            if missing and font.style == "normal" and not font.name.startswith("Last Resort"):
                with suppress(OSError, RuntimeError):  # a font that has gone, or is broken
                    if found := missing & get_font(font.fname).get_charmap().keys():
                        missing -= found
                        families.append(font.name)
        for text in texts:
            text.set_fontfamily([*families, "sans-serif"])
        if missing and kind == "png":
            letters = excerpt("".join(map(chr, sorted(missing))))
            log.warning("the plot shows boxes for %s, which no font here has; plot to .svg instead", letters)


@lru_cache(maxsize=1024)
def _letter_width(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in "WF":
        return 1.15 * SIZE / 72  # whichever font ends up drawing it
    font = FontProperties(FONT, size=SIZE)
    both, bars = (
        text_to_path.get_text_width_height_descent(t, font, False)[0] for t in (f"|{letter}|", "||")
    )
    return 1.03 * (both - bars) / 72  # hinting widens small type


def width_of(text: str) -> float:
    return sum(map(_letter_width, text))


def shorten(text: str, width: float) -> str:
    """`text` on one line. The middle gives way, since names often differ only in their ends."""
    text = printable(text)
    if width_of(text) <= width:
        return text
    keep = min(len(text) // 2, 200)
    while keep > 1 and width_of(f"{text[:keep]}…{text[-keep:]}") > width:
        keep -= 1
    return f"{text[:keep]}…{text[-keep:]}"


def wrap(text: str, width: float) -> list[str]:
    lines: list[str] = []
    for word in (shorten(word, width) for word in text.split(" ")):
        if lines and width_of(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines
