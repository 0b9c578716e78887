"""A Matplotlib figure as SVG inside the page, with what its script needs to know of it."""

import io
import json
import re
import warnings
from contextlib import AbstractContextManager
from typing import Any
from xml.etree import ElementTree

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from .style import TIPS

# Text stays text, so that the browser can set any script, and find and read out the names.
SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "svg.image_inline": True,
    "savefig.bbox": "standard",
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.formatter.limits": (-4, 6),
}
POINTS_PER_INCH = 72
_FONT = re.compile(r"(font-family: |px )'DejaVu Sans'[^;]*")


def page_style() -> AbstractContextManager[None]:
    """The page does not depend on the user's own style."""
    defaults = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    settings: Any = {**defaults, **SETTINGS}
    return matplotlib.rc_context(settings)


def inline_svg(figure: Figure, description: str) -> Markup:
    """What an artist's `gid` says, such as "optimum-1-3", becomes data-optimum="1 3"."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        blank = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        figure.savefig(buffer, format="svg", dpi=150, metadata=blank)
    root = ElementTree.fromstring(buffer.getvalue())
    for element in list(root.iter()):
        _tidy(element)
    del root.attrib["width"], root.attrib["height"]
    root.attrib |= {"role": "img", "aria-label": description}
    if tips := _tips(figure):
        root.set("data-tips", json.dumps(tips, separators=(",", ":")))
    return Markup(ElementTree.tostring(root, "unicode"))


def _tidy(element: ElementTree.Element) -> None:
    """HTML knows no namespaces, and one figure's ids and style sheet must not reach another."""
    element.tag, attributes = element.tag.rpartition("}")[2], element.attrib
    element.attrib = {name.rpartition("}")[2]: value for name, value in attributes.items()}
    element[:] = [child for child in element if not child.tag.endswith("style")]
    element.tail = None
    if element.tag == "g" and (name := element.attrib.pop("id", "")).startswith("optimum-"):
        element.set("data-optimum", " ".join(name.split("-")[1:]))
    if "style" in attributes:
        element.set("style", _FONT.sub(r"\1inherit", attributes["style"]))
    if "d" in attributes:
        element.set("d", re.sub(r"(\.\d\d)\d+|\s+", lambda m: m[1] or " ", attributes["d"]))


def _tips(figure: Figure) -> list[list[object]]:
    """[x, y, tip] for each point that has a tooltip, in the SVG's own coordinates."""
    found, size = [], figure.get_size_inches() * POINTS_PER_INCH
    for ax in figure.axes:
        for points, tips in TIPS.get(ax, ()):
            shares = figure.transFigure.inverted().transform(ax.transData.transform(points))
            places = (np.abs([0, 1] - shares) * size).round(1).tolist()
            inside = np.ravel(((shares >= 0) & (shares <= 1)).all(axis=1))
            found += [[*at, tip] for at, tip, ok in zip(places, tips, inside, strict=True) if ok]
    return found
