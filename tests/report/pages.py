"""Reads a report as text."""

from html.parser import HTMLParser

import gridrel


class Page(HTMLParser):
    """`parts` has the text of each section of the page, by its id."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.parts, self._part = [], [], {"head": ""}, "head"
        self.feed(path.read_text(encoding="utf-8"))
        self.parts = {name: " ".join(text.split()) for name, text in self.parts.items()}
        self.text = " ".join(self.parts.values())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        if tag == "section":
            self._part = dict(attributes)["id"]
            self.parts[self._part] = ""

    def handle_data(self, data):
        if self.tags and self.tags[-1] not in ("style", "script"):
            self.parts[self._part] += data


def parts_of(result, folder, **options):
    return Page(gridrel.write_report(result, folder / "report.html", **options)).parts
