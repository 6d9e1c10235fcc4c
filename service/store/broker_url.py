"""The one reading of `UNDRIFT_BROKER_URL`.

Celery has a parser of its own, which reads a database, a socket and a `;` otherwise than redis-py's
does, and checks no certificate for `rediss://`. So it never sees the URL that the operator wrote.
"""

import re
import ssl
from typing import Any
from urllib.parse import parse_qsl, quote, urlsplit

from redis.connection import parse_url

from service.core.errors import SetupError

_OPTIONS = ("db", "username", "password")
_TLS_OPTIONS = (
    "ssl_ca_certs",
    "ssl_ca_path",
    "ssl_ca_data",
    "ssl_certfile",
    "ssl_keyfile",
    "ssl_password",
    "ssl_cert_reqs",
    "ssl_check_hostname",
    "ssl_ciphers",
)
_FORM = (
    "is not of the form redis://user:password@host:port/0, or unix:///path?db=0. "
    "In a password, percent-encode any of / ? # [ ] %"
)


def redis_options(url: str) -> dict[str, Any]:
    """The keywords for a `Redis` client, whether blocking or not."""
    try:
        options: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
    except ValueError:  # whose message may quote a password
        raise _bad(_FORM) from None
    _require_all_understood(url, options)
    options.pop("connection_class", None)
    if "path" in options:
        return {"db": 0, "unix_socket_path": options.pop("path")} | options
    options = {"host": "localhost", "port": 6379, "db": 0} | options
    return _with_tls(options) if url.startswith("rediss:") else options


def celery_settings(options: dict[str, Any]) -> dict[str, Any]:
    """The same broker as `redis_options` gave, in words that Celery cannot mistake."""
    login = ":".join(quote(options.get(name, ""), safe="") for name in ("username", "password"))
    if path := options.get("unix_socket_path"):
        url = f"redis+socket://{login}@{quote(path)}?virtual_host={options['db']}"
    else:
        host = quote(options["host"], safe=":")
        host = f"[{host}]" if ":" in host else host
        url = f"redis://{login}@{host}:{options['port']}/{options['db']}"
    tls = {name: options[name] for name in _TLS_OPTIONS if name in options}
    return {"broker_url": url, "broker_use_ssl": tls or False}


def _require_all_understood(url: str, options: dict[str, Any]) -> None:
    """redis-py passes over what it cannot read, and would connect to some other database."""
    parts = urlsplit(url)
    if parts.scheme == "unix":
        is_sound = bool(parts.path) and not parts.hostname
    else:
        is_sound = bool(re.fullmatch(r"/?[0-9]*/?", parts.path))
    given = parse_qsl(parts.query, keep_blank_values=True)
    names = [name for name, _ in given]
    if not is_sound or "#" in url:
        raise _bad(_FORM)
    for name, value in given:
        if name not in _OPTIONS + _TLS_OPTIONS:
            known = ", ".join(_OPTIONS + _TLS_OPTIONS)
            # The tail of a password with a bare ? looks like an option, and must not be shown.
            raise _bad(_FORM if "@" in parts.query else f"has {name!r}; its options are {known}")
        if name in _TLS_OPTIONS and parts.scheme != "rediss":
            raise _bad(f"has {name}, which has no effect unless it starts with rediss://")
        if not value or names.count(name) > 1:
            raise _bad(f"must give {name} one value")
    in_path = "" if parts.scheme == "unix" else parts.path.strip("/")
    if options.get("db", 0) < 0 or (in_path and int(in_path) != options["db"]):
        raise _bad("must name one database, by a number from 0")


def _with_tls(options: dict[str, Any]) -> dict[str, Any]:
    # Celery's manual spells these CERT_REQUIRED and so on.
    demand = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if demand not in ("required", "optional", "none"):
        raise _bad("must have required, optional or none as its ssl_cert_reqs")
    if "ssl_keyfile" in options and "ssl_certfile" not in options:
        raise _bad("has ssl_keyfile, which has no effect without ssl_certfile")
    # A file that cannot be read would otherwise look like an outage, at each connection.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if (name := "ssl_ca_certs") in options:
            context.load_verify_locations(options[name])
        if (name := "ssl_certfile") in options:
            key, password = options.get("ssl_keyfile"), options.get("ssl_password", "")
            context.load_cert_chain(options[name], key, password)
    except OSError as error:
        raise _bad(f"has {name}={options[name]}, which cannot be loaded: {error}") from None
    checks_name = demand != "none" and options.get("ssl_check_hostname", True)
    return options | {"ssl": True, "ssl_cert_reqs": demand, "ssl_check_hostname": checks_name}


def _bad(reason: str) -> SetupError:
    return SetupError(f"UNDRIFT_BROKER_URL {reason}")
