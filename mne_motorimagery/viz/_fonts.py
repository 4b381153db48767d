"""Drawing names in any script, where matplotlib's own font would leave empty boxes."""

from functools import cache
from typing import Any


def drawable(text: str) -> str:
    """Spell out the characters that no installed font has, as Python does."""
    return "".join(c if c.isascii() or _family(c) else ascii(c)[1:-1] for c in text)


def add_fonts(figure: Any) -> None:
    """Give each text of a figure the further fonts that its characters need."""
    from matplotlib.text import Text

    for ax in figure.axes:
        # This puts the labels into the ticks, which otherwise waits for drawing.
        ax.get_xticklabels(), ax.get_yticklabels()
    for text in figure.findobj(Text):
        needed = [_family(c) for c in text.get_text() if not c.isascii()]
        if families := [*dict.fromkeys(filter(None, needed))]:
            text.set_fontfamily([*text.get_fontfamily(), *families])


@cache
def _family(character: str) -> str | None:
    """Name a font that has a character, and prefer the default one."""
    from matplotlib import font_manager

    default = font_manager.findfont(font_manager.FontProperties())
    others = [own.fname for own in font_manager.fontManager.ttflist]
    for path in [default, *sorted({*others})]:
        font = font_manager.get_font(path)
        # That font's glyphs are the boxes themselves.
        if (
            font.get_char_index(ord(character))
            and "Last Resort" not in font.family_name
        ):
            return font.family_name
    return None
