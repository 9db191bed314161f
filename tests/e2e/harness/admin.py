"""An HTTP client for the admin API, and for the port that serves apps' files."""
import contextlib
import http.client
import json
import ssl
from dataclasses import dataclass
from typing import Any, Iterator, Mapping, Optional
from urllib.parse import quote

from .waiting import TIMEOUT, lines_of


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    def expect(self, *statuses: int) -> "Reply":
        assert self.status in statuses, f"got {self.status}: {self.body!r}"
        return self


class Admin:
    """A path that does not begin with a slash lies under /api/v1. A body that is not text or bytes goes as JSON."""

    def __init__(self, address: tuple[str, int], token: Optional[str], headers: Optional[Mapping[str, str]] = None,
                 tls: Optional[ssl.SSLContext] = None) -> None:
        self.address = address
        self.token = token
        self.headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **(headers or {})}
        self.tls = tls

    def connect(self) -> http.client.HTTPConnection:
        if self.tls:
            return http.client.HTTPSConnection(*self.address, timeout=TIMEOUT, context=self.tls)
        return http.client.HTTPConnection(*self.address, timeout=TIMEOUT)

    def request(self, method: str, path: str, body: Any = None, content_type: Optional[str] = None,
                headers: Optional[Mapping[str, str]] = None) -> Reply:
        sent = dict(self.headers)
        if body is not None and not isinstance(body, (str, bytes)):
            body, content_type = json.dumps(body), content_type or "application/json"
        if content_type:
            sent["Content-Type"] = content_type
        connection = self.connect()
        try:
            connection.request(method, path if path.startswith("/") else f"/api/v1/{path}",
                               body.encode() if isinstance(body, str) else body, {**sent, **(headers or {})})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            connection.close()

    def get(self, path: str) -> Reply:
        return self.request("GET", path)

    def put(self, path: str, body: Any, content_type: Optional[str] = None,
            headers: Optional[Mapping[str, str]] = None) -> Reply:
        return self.request("PUT", path, body, content_type, headers)

    def post(self, path: str, body: Any = None, content_type: Optional[str] = None) -> Reply:
        return self.request("POST", path, body, content_type)

    def delete(self, path: str) -> Reply:
        return self.request("DELETE", path)

    def log_in(self) -> "Admin":
        """A client that has what a browser has after a login, and no token."""
        reply = self.post("login").expect(201)
        halves = {"Cookie": reply.headers["Set-Cookie"].split(";")[0], "Tandem-Proof": reply.json["proof"]}
        return Admin(self.address, None, halves, self.tls)

    @contextlib.contextmanager
    def events(self) -> Iterator[Iterator[tuple[str, Any]]]:
        """The name and data of each event of /events."""
        with contextlib.closing(self.connect()) as connection:
            connection.request("GET", "/api/v1/events", headers=self.headers)
            with connection.getresponse() as response:
                assert (response.status, response.headers["Content-Type"]) == (200, "text/event-stream")
                yield ((line[len("event: "):].decode().strip(), json.loads(response.readline()[len("data: "):]))
                       for line in lines_of(response) if line.startswith(b"event: "))

    def metrics(self) -> dict[str, float]:
        """Each sample's value, by its name and labels as they are written."""
        lines = self.get("/metrics").expect(200).body.decode().splitlines()
        return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines if line[0] != "#")}

    def items(self, path: str) -> list[Any]:
        """A whole list, page by page."""
        page = self.get(path).expect(200).json
        items: list[Any] = page["items"]
        while page["next"] is not None:
            page = self.get(f"{path}{'&' if '?' in path else '?'}cursor={quote(page['next'], '')}").expect(200).json
            items += page["items"]
        return items
