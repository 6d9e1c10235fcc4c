"""Reading a report as a person would: by its headings, captions and the words on its plots."""

from html.parser import HTMLParser
from urllib.parse import unquote
from xml.etree import ElementTree


class Page(HTMLParser):
    def __init__(self, answer):
        super().__init__()
        assert answer.status_code == 200, answer.text
        assert answer.headers["content-type"].startswith("text/html")
        self.html, self.tags, self.plots = answer.text, [], []
        self._words, self._is_code = [], False
        self.feed(answer.text)
        self.text = " ".join(" ".join(self._words).split())
        assert "beyond what an axis can show" not in self.text

    @property
    def titles(self):
        return [title for title, _ in self.plots]

    def words_on(self, title):
        """Of the first plot with this title: its labels and ticks."""
        svg = ElementTree.fromstring(dict(self.plots[::-1])[title])
        return [text.text for text in svg.iter("{http://www.w3.org/2000/svg}text")]

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._is_code = tag in ("style", "script")
        if tag == "img":
            named = dict(attributes)
            self.plots.append((named["alt"], unquote(named["src"].partition(",")[2])))

    def handle_data(self, data):
        if not self._is_code:
            self._words.append(data)


def done(service, route, body=None, client=None):
    """The URL of a job that a `Local` has run to success. A body is JSON, or a file's bytes."""
    client = client or service.client
    content = {"content" if isinstance(body, bytes) else "json": body}
    answer = client.post(route, **content) if body else client.delete(route)
    job = service.finish(answer, client)
    assert job["status"] == "succeeded", job["error"]
    return f"/v1/jobs/{job['id']}"


def fed(service, spec, *batches):
    """The URL of a new stream that has taken these batches in."""
    answer = service.client.post("/v1/streams", json=spec)
    assert answer.status_code == 201, answer.text
    for batch in batches:
        body = {"observations": batch} if isinstance(batch, list) else batch
        done(service, f"{answer.headers['location']}/batches", body)
    return answer.headers["location"]


def report_of(service, url, **params):
    return Page(service.client.get(f"{url}/report", params=params))
