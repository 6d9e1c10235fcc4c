"""What a page is made of, and its HTML. Nothing here draws, so the home page stays light."""

import hashlib
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from typing import Any, Literal

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from service.reports.notices import Notice
from service.reports.tables import Table
from service.reports.view import View
from service.reports.words import moment

_TEMPLATES = Environment(
    loader=PackageLoader("service.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["moment"] = moment
_TEMPLATES.tests["table"] = lambda block: isinstance(block, Table)

Mark = Literal["line", "dashes", "band", "dot", "cross"]
Size = Literal["wide", "half"]


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    size: Size
    legend: list[tuple[Mark, str, str]]
    """The mark, its colour and its meaning. It is HTML, so that it can wrap."""
    sources: list[str]
    """Data URLs: for a desk, and then for a phone. Empty if it cannot be drawn."""


@dataclass
class Section:
    title: str
    blocks: Sequence[Picture | Table]
    note: str = ""

    def __post_init__(self) -> None:
        self.blocks = [one for one in self.blocks if not isinstance(one, Table) or one.rows]


@dataclass
class Report:
    kind: str
    title: str
    id: str
    facts: dict[str, str] = field(default_factory=dict)
    notices: list[Notice] | None = None
    """None where nothing has been judged."""
    sections: list[Section] = field(default_factory=list)
    links: dict[str, str] = field(default_factory=dict)
    status: str = "succeeded"
    progress: float = 1.0
    error: str | None = None
    request: str | None = None
    request_title: str = "The request"
    view: View | None = None
    """Of a stream, for the form that changes it."""


def respond(request: Request, template: str, status: int = 200, **context: Any) -> HTMLResponse:
    """Render a page. Its security policy is also in the HTML, so it holds for a saved copy."""
    script = _source("live.js") if template == "home.html" else ""
    policy = f"default-src 'none'; style-src {_hash(_source('style.css'))}; img-src data:; "
    policy += f"script-src {_hash(script)}; connect-src 'self'; " if script else ""
    policy += "base-uri 'none'; form-action 'self'"
    context["root"] = request.scope["root_path"]  # which comes before each path that is linked to
    html = _TEMPLATES.get_template(template).render(
        style=_source("style.css"), script=script, policy=policy, now=datetime.now(UTC), **context
    )
    headers = {
        "Content-Security-Policy": f"{policy}; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Referrer-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }
    return HTMLResponse(html.encode(errors="replace"), status, headers)


@cache
def _source(name: str) -> str:
    assert _TEMPLATES.loader
    return _TEMPLATES.loader.get_source(_TEMPLATES, name)[0]


def _hash(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
