"""Figures, drawn from an output folder's files alone.

Each kind of case has a module with `figures(results)`, which yields (name, figure), and `animation(results)`,
which yields a figure for each frame.
"""

from collections.abc import Iterable
from pathlib import Path

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from _groundwork.errors import InputError
from bridging.output.claim import locked
from bridging.output.folder import Folder
from bridging.results import Results
from bridging.style import STYLE, save

_FRAME_MILLISECONDS = 120


def draw(folder: Folder, animate: bool = False) -> list[Path]:
    """Write the figures into a folder that is already held, and return their paths."""
    results = Results(folder.root)
    kind = results._drawer()
    with matplotlib.rc_context(STYLE):
        paths = [save(figure, folder, f"{name}.png") for name, figure in results._figures()]
        if animate:
            paths.append(_save_animation(kind.animation(results), folder))
    return paths


def redraw(root: Path, animate: bool = False) -> list[Path]:
    Results(root)  # refuses what is no output folder, before a lock is left in it
    with locked(root) as folder:
        return draw(folder, animate)


def _save_animation(frames: Iterable[Figure], folder: Folder) -> Path:
    images = []
    for figure in frames:
        figure.set_dpi(80)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
        images.append(
            image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
        )
    images = [image if image.size == images[0].size else _fitted(image, images[0].size) for image in images]
    if len(images) < 2:
        raise InputError(
            f"{folder.root}: has no frames to animate. Run a dynamic case with output.frames above 1."
        )
    with folder.whole("animation.gif") as path:
        images[0].save(path, save_all=True, append_images=images[1:], duration=_FRAME_MILLISECONDS, loop=0)
    return folder.root / "animation.gif"


def _fitted(image: Image.Image, size: tuple[int, int]) -> Image.Image:
    """Stages of different kinds draw frames of different sizes."""
    return ImageOps.pad(image.convert("RGB"), size, color="white").quantize()
