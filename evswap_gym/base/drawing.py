"""What all figures share: colours, size, and saving."""

from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from evswap_gym.base import atomic
from evswap_gym.base.waiting import waiting
from evswap_gym.errors import InputError

# Okabe and Ito's palette, which stays distinct with colour blindness.
BLUE = "#0072b2"
GREEN = "#009e73"
ORANGE = "#e69f00"
RED = "#d55e00"
PINK = "#cc79a7"
SKY = "#56b4e9"
GREY = "#808080"

_FORMATS = (".png", ".svg", ".pdf")


def color_of(place: int) -> str:
    """Return the colour of the line that has this place among several."""
    return (BLUE, ORANGE, GREEN, PINK, RED, SKY, GREY, "black")[place % 8]


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that belongs to no window, so it neither needs a screen nor has to be closed."""
    figure = Figure(figsize=(width, height), dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def plain(text: object) -> str:
    """Escape a user's text, which matplotlib would otherwise read as mathematics between dollar signs."""
    return str(text).replace("$", r"\$")


def check_figure_path(path: str | Path) -> None:
    """Raise ``InputError`` unless a figure can be saved under this name."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(_FORMATS)}")


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a figure atomically.

    Args:
        figure: A matplotlib figure.
        path: A name that ends in .png, .svg or .pdf.

    Raises:
        InputError: The name has another ending.
    """
    check_figure_path(path)
    with waiting(f"Drawing {path}"), atomic.replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())
