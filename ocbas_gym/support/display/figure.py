"""The figure class. This module loads matplotlib, so it is imported only when a chart is drawn."""

import io
import threading
import warnings

from matplotlib.figure import Figure

_DRAWING = threading.Lock()  # matplotlib is not thread-safe


class Picture(Figure):
    """A figure that a notebook displays, even if pyplot has not been used there."""

    def _repr_png_(self) -> bytes:
        return png_of(self)


def png_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with _DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # such a letter is drawn as a box
        figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()
