"""The OpenAPI document, and a client that holds each reply against it."""
import json
import re

import jsonschema

from harness import ROOT, Admin

DOCUMENT = json.loads((ROOT / "http/admin/openapi.json").read_text())
OPERATIONS = {(method.upper(), path): operation for path, item in DOCUMENT["paths"].items()
              for method, operation in item.items() if method != "parameters"}


def strict(value):
    """As JSON Schema, in which an object has no keys but those that the document names."""
    if isinstance(value, list):
        return [strict(each) for each in value]
    if not isinstance(value, dict):
        return value
    schema = {key: strict(each) for key, each in value.items()}
    if schema.get("type") == "object" and "properties" in schema:
        schema.setdefault("additionalProperties", False)
    if schema.get("format") == "date-time":
        schema["pattern"] = r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$"
    if schema.get("nullable") is True:
        schema["type"] = [schema["type"], "null"]
    return schema


COMPONENTS = strict(DOCUMENT["components"])


def validate(value, schema):
    jsonschema.Draft4Validator({"allOf": [strict(schema)], "components": COMPONENTS}).validate(value)


def schema_named(name):
    return {"$ref": f"#/components/schemas/{name}"}


def example_path(pattern):
    return re.sub(r"\{.*?\}", "a@b", pattern)


def operation_of(method, path):
    path = (path if path.startswith("/") else f"/api/v1/{path}").split("?")[0]
    return next(key for key in OPERATIONS
                if key[0] == method and re.fullmatch(re.sub(r"\{.*?\}", "[^/]+", key[1]), path))


class CheckedAdmin(Admin):
    """`seen` has the method, path and status of each reply."""

    def __init__(self, admin):
        super().__init__(admin.address, admin.token)
        self.seen = set()

    def request(self, method, path, body=None, content_type=None, headers=None):
        reply = super().request(method, path, body, content_type, headers)
        key = operation_of(method, path)
        described = (OPERATIONS[key]["responses"][str(reply.status)] if reply.status < 400
                     else DOCUMENT["components"]["responses"]["Problem"])
        assert bool(reply.body) == ("content" in described), key
        if reply.body:
            content = described["content"][reply.headers.get_content_type()]
            if reply.headers.get_content_type().endswith("json"):
                validate(reply.json, content["schema"])
        assert "dry_run" in path or all(name in reply.headers for name in described.get("headers", ())), key
        self.seen.add((*key, str(reply.status)))
        return reply
