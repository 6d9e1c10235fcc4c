"""What in a newer OpenAPI document would break a client of an older one."""

_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_PROSE = ("description", "title", "summary", "example", "examples")


def without_prose(part, holds_names=False):
    if isinstance(part, list):
        return [without_prose(each) for each in part]
    if not isinstance(part, dict):
        return part
    if holds_names:
        return {name: without_prose(each) for name, each in part.items()}
    return {
        key: each if key == "default" else without_prose(each, key in ("properties", "responses"))
        for key, each in part.items()
        if key not in _PROSE
    }


def breaks(old, new):
    """Each in words, with its place."""
    comparison = _Comparison(old, new)
    found = []
    for path, operations in old["paths"].items():
        for verb, operation in operations.items():
            newer = new["paths"].get(path, {}).get(verb)
            found += comparison.operation(operation, newer, f"{verb.upper()} {path}")
    while comparison.pending:
        found += comparison.next_component()
    for name, scheme in old["components"]["securitySchemes"].items():
        if without_prose(new["components"]["securitySchemes"].get(name)) != scheme:
            found.append(f"security scheme {name}: has changed")
    gone = old["components"]["schemas"].keys() - new["components"]["schemas"].keys()
    return sorted({*found, *(f"{name}: is gone" for name in gone)})


class _Comparison:
    """`sent` says whether a schema is of what the client sends, or of what it receives."""

    def __init__(self, old, new):
        self.old, self.new = old["components"]["schemas"], new["components"]["schemas"]
        self.pending, self.seen = [], set()

    def next_component(self):
        """One that goes both ways is the client's own spec, so it is judged as it is sent."""
        self.pending.sort(key=lambda each: each[1])
        name, sent = self.pending.pop()
        if name in self.new and (sent or (name, True) not in self.seen):
            yield from self.schema(self.old[name], self.new[name], name, sent)

    def operation(self, old, new, at):
        if new is None:
            yield f"{at}: is gone"
            return
        for key in ("operationId", "tags", "security"):
            if old.get(key) != new.get(key):
                yield f"{at}: its {key} has changed"
        yield from self.fields(_parameters(old), _parameters(new), at, sent=True)
        was, now = old.get("requestBody", {}), new.get("requestBody", {})
        if now.get("required") and not was.get("required"):
            yield f"{at}: a body is newly required"
        yield from self.content(was, now, f"{at} body", sent=True)
        for status, response in old["responses"].items():
            if (newer := new["responses"].get(status)) is None:
                yield f"{at} {status}: is gone"
                continue
            yield from self.content(response, newer, f"{at} {status}", sent=False)
            for header in response.get("headers", {}).keys() - newer.get("headers", {}).keys():
                yield f"{at} {status} {header}: is gone"

    def content(self, old, new, at, sent):
        for media, was in old.get("content", {}).items():
            if (now := new.get("content", {}).get(media)) is None:
                yield f"{at} {media}: is gone"
            else:
                yield from self.schema(was.get("schema", {}), now.get("schema", {}), at, sent)

    def schema(self, old, new, at, sent):
        if "default" in old and old["default"] != new.get("default", ...):
            yield f"{at}: its default is no longer {old['default']!r}"
        offered = _alternatives(new)
        if not sent and {"type": "null"} in offered and {"type": "null"} not in _alternatives(old):
            yield f"{at}: may now be null"
        for was in _alternatives(old):
            if "$ref" in was:
                yield from self.reference(_name(was), offered, at, sent)
                continue
            resolved = [self.new.get(_name(now), {}) if "$ref" in now else now for now in offered]
            alike = [now for now in resolved if _holds_type(was, now, sent)]
            faults = (list(self.alternative(was, now, at, sent)) for now in alike)
            yield from min(faults, key=len, default=[f"{at}: is no longer {was.get('type')}"])

    def reference(self, name, offered, at, sent):
        if name not in [_name(now) for now in offered if "$ref" in now]:
            yield f"{at}: is no longer {name}"
        if (name, sent) not in self.seen:
            self.seen.add((name, sent))
            self.pending.append((name, sent))

    def alternative(self, old, new, at, sent):
        was, now = _values(old), _values(new)
        if now is not None and was is not None:
            yield from (f"{at}: {value!r} is gone" for value in was if value not in now)
        elif now is not None and sent:
            yield f"{at}: takes only {now}"
        if old.get("format") != new.get("format"):
            yield f"{at}: its format has changed"
        if sent:
            yield from (f"{at}: its {key} is narrower" for key in _narrowed(old, new))
        for key in ("items", "additionalProperties", "propertyNames"):
            inner = [part.get(key, True) for part in (old, new)]
            if False not in inner and inner != [True, True]:
                inner = [{} if each is True else each for each in inner]
                yield from self.schema(*inner, f"{at}.{key}", sent)
        yield from self.fields(old, new, at, sent)

    def fields(self, old, new, at, sent):
        for name, was in old.get("properties", {}).items():
            if (now := new.get("properties", {}).get(name)) is None:
                yield f"{at}.{name}: is gone"
            else:
                yield from self.schema(was, now, f"{at}.{name}", sent)
        was, now = (set(part.get("required", [])) for part in (old, new))
        if sent:
            yield from (f"{at}.{name}: is newly required" for name in now - was)
        else:
            yield from (f"{at}.{name}: may now be left out" for name in was - now)


def _parameters(operation):
    """As the schema of an object."""
    named = {f"{each['in']}.{each['name']}": each for each in operation.get("parameters", [])}
    return {
        "properties": {name: each["schema"] for name, each in named.items()},
        "required": [name for name, each in named.items() if each.get("required")],
    }


def _alternatives(schema):
    parts = schema.get("anyOf") or schema.get("oneOf")
    return [each for part in parts for each in _alternatives(part)] if parts else [schema]


def _name(reference):
    return reference["$ref"].rpartition("/")[2]


def _holds_type(old, new, sent):
    was, now = old.get("type"), new.get("type")
    return was == now or (sent and (now is None or (was, now) == ("integer", "number")))


def _values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _narrowed(old, new):
    for keys, sign in ((_LOWER, 1), (_UPPER, -1)):
        for key in keys:
            if key in new and (key not in old or sign * new[key] > sign * old[key]):
                yield key
    for key in ("pattern", "multipleOf", "uniqueItems"):
        if key in new and new[key] != old.get(key):
            yield key
    if new.get("additionalProperties") is False and old.get("additionalProperties") is not False:
        yield "additionalProperties"
