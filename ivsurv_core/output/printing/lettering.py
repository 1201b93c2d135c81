"""Fonts, and text that fits its place."""

import textwrap
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.textpath import text_to_path

from ivsurv_core.output.characters import printable

# Journals ask for Arial or Helvetica. DejaVu Sans comes with Matplotlib, and has most alphabets.
MAIN_FONTS = ("Arial", "Helvetica", "Liberation Sans")
FALLBACK_FONTS = (
    "DejaVu Sans", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS",
)  # fmt: skip
MOST_LINES = 3


@cache
def font_families() -> list[str]:
    installed = set(font_manager.get_font_names())
    main = [name for name in MAIN_FONTS if name in installed][:1]
    return [*main, *(name for name in FALLBACK_FONTS if name in installed), "sans-serif"]


def text_width(text: str) -> float:
    """Of the longest line, in points, at the current font size."""
    font = font_manager.FontProperties(size=rcParams["font.size"])
    return max(
        text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
        for line in text.split("\n")
    )


def fitted(
    text: object, points: float, most_lines: int = MOST_LINES, break_words: bool = True
) -> str:
    """The text broken into lines no wider than `points`, and cut short if it needs too many."""
    whole = printable(text)
    if not whole or text_width(whole) <= points:
        return whole
    characters = int(len(whole) * points / text_width(whole))
    while True:
        lines = textwrap.wrap(
            whole,
            max(characters, 4),
            max_lines=most_lines,
            placeholder="…",
            break_long_words=break_words,
        )
        wrapped = "\n".join(lines)
        if characters <= 4 or text_width(wrapped) <= points:
            return wrapped
        characters -= 1
