"""Reading a page and a figure as a person does."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
from matplotlib.text import Text

SECTIONS = ["weights", "genotypes", "patterns", "evidence", "centres", "residuals"]
SCRIPT = "<script>1</script>"


class Page(HTMLParser):
    """A report as a browser's parser sees it."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "|".join(self.words)
        self.sections = [attrs["id"] for tag, attrs in self.tags if tag == "section"]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.words += [data.strip()] * bool(data.strip())

    def pictures(self):
        sources = (attrs["src"].partition(",")[2] for tag, attrs in self.tags if tag == "img")
        return [ElementTree.fromstring(base64.b64decode(source)) for source in sources if source]


def texts(figure):
    return [item.get_text() for item in figure.findobj(Text) if item.get_visible()]


def panel(figure, name):
    (axes,) = (a for a in figure.axes if name in (a.get_ylabel(), a.get_title(loc="left")))
    return axes


def shades_at(image, places):
    """The columns of a map at these places of its axis."""
    left, right, *_ = image.get_extent()
    values = image.get_array().filled(np.nan)
    return values[:, ((np.asarray(places) - left) / (right - left) * values.shape[1]).astype(int)]
