"""Reading a report as its reader would."""

from html.parser import HTMLParser

HOSTILE = '=1+1 <script>alert("x")</script> {{ 7 * 7 }} $x^$'


class Page(HTMLParser):
    """Reading a page also checks that it is self-contained."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.pieces, self.headings, self.ids, self.references = [], [], [], [], set()
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())
        assert not {"script", "img", "iframe", "object"} & set(self.tags)
        assert "://" not in html and "@import" not in html
        assert len(set(self.ids)) == len(self.ids)
        assert self.references <= {"data:,", *(f"#{each}" for each in self.ids)}

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.ids += [value for name, value in attributes if name == "id"]
        self.references |= {value for name, value in attributes if name.endswith(("href", "src"))}

    def handle_data(self, data):
        self.pieces.append(data)
        if self.tags[-1:] == ["h2"] and data.strip():
            self.headings.append(data)
