"""Finds installed fonts for names that matplotlib's own font cannot show."""

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from gsqopt.base.errors import note, shown


def use_fonts_that_have_the_text(figure: Figure) -> None:
    for text in figure.findobj(Text):
        own_font = font_manager.findfont(text.get_fontproperties())
        missing = _missing_from(own_font, set(text.get_text()) - {"\n"})
        families = list(text.get_fontfamily())
        for font in font_manager.fontManager.ttflist if missing else []:
            if "Last Resort" in font.name:  # it has a box for every character
                continue
            if (left := _missing_from(font.fname, missing)) != missing:
                families, missing = [*families, font.name], left
        text.set_fontfamily(families)
        if missing:
            note(
                f"No installed font can draw {shown(text.get_text())}, so the picture shows boxes. "
                "Install one, such as Noto Sans, or write an .svg file."
            )


def _missing_from(font_file: str, characters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(font_file)
    except (OSError, RuntimeError):  # it was removed since matplotlib listed it
        return characters
    return {character for character in characters if not font.get_char_index(ord(character))}
