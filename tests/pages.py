"""Reading a report back."""

from html.parser import HTMLParser

from eccc_jax.report.page import write_report


class Page(HTMLParser):
    def __init__(self, result, folder):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        write_report(result, folder / "page.html")
        self.feed((folder / "page.html").read_text("utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)
