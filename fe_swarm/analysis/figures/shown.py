"""A Matplotlib figure that a notebook shows. Import this only to draw, since Matplotlib is slow."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """A plain one appears as a line of text until pyplot has started the inline backend."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", bbox_inches="tight")
        return image.getvalue()
