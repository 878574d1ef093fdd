"""Draws pictures as SVG that can stand inside a page, with no pyplot and no display."""

import io
import warnings
from collections.abc import Callable
from xml.etree import ElementTree

import matplotlib.style
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridrel.report.canvas import INK

_STYLE = {
    "svg.fonttype": "none",  # text stays text, which can be searched and copied
    "svg.hashsalt": "gridrel",  # the same input gives the same file
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans"],
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
# A collection with more shapes than this is smaller as an image.
_MOST_SHAPES = 1000
_IMAGE_DPI = 200
# A phone shrinks a picture to about 360 px, so one wider than this has letters too small to read.
_MOST_FOR_A_PHONE_IN = 4.7
_PHONE_WIDTH_IN, _PHONE_EXTRA_HEIGHT_IN = 4.4, 0.4  # a legend takes more rows there

Draw = Callable[[Axes], object]


def inline_svg(name: str, description: str, draw: Draw, size_in: tuple[float, float]) -> Markup:
    """A chart. A wide one is drawn again for a phone, and the page's style shows one of the two."""
    if size_in[0] <= _MOST_FOR_A_PHONE_IN:
        return one_svg(name, description, draw, size_in)
    narrow_in = _PHONE_WIDTH_IN, size_in[1] + _PHONE_EXTRA_HEIGHT_IN
    wide = one_svg(name, description, draw, size_in, "for-desk")
    return wide + one_svg(f"{name}-phone", description, draw, narrow_in, "for-phone")


def one_svg(
    name: str, description: str, draw: Draw, size_in: tuple[float, float], css_class: str = ""
) -> Markup:
    """`name` must be unique in the page: it starts each of the picture's ids."""
    stream = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure = Figure(size_in, layout="constrained")
        ax = figure.add_subplot()
        draw(ax)
        for shapes in ax.collections:
            count = max(len(shapes.get_paths()), len(shapes.get_offsets()))  # type: ignore[arg-type]
            shapes.set_rasterized(count > _MOST_SHAPES)
        figure.savefig(stream, format="svg", dpi=_IMAGE_DPI, transparent=True)

    root = ElementTree.fromstring(stream.getvalue())
    for element in root.iter():
        # HTML has no namespaces, and a picture's style sheet would apply to the whole page.
        element.tag = _local(element.tag)
        element[:] = [part for part in element if _local(part.tag) not in ("metadata", "style")]
        element.attrib = {
            _local(key): _with_own_ids(_local(key), value, name) for key, value in element.items()
        }
        element.tail = None
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    root.attrib |= {"class": css_class} if css_class else {}
    return Markup(ElementTree.tostring(root, "unicode"))


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _with_own_ids(attribute: str, value: str, prefix: str) -> str:
    if attribute == "id":
        return f"{prefix}-{value}"
    if attribute == "href" and value.startswith("#"):
        return f"#{prefix}-{value[1:]}"
    return " ".join(value.replace("url(#", f"url(#{prefix}-").split())
