"""The inputs that each fuzz target starts from: messages written here, the bundled apps, and the manual's examples."""
import base64
import gzip
import io
import json
import re
import struct
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SDP = ("v=0\no=alice 1 1 IN IP4 198.51.100.1\ns=-\nc=IN IP4 198.51.100.1\nt=0 0\n"
       "m=audio 4000 RTP/AVP 0 101\na=rtpmap:101 telephone-event/8000\na=sendonly\nm=video 0 RTP/AVP 96\n"
       "m=audio 9 UDP/TLS/RTP/SAVPF 111\na=mid:0\na=ice-ufrag:a\na=fingerprint:sha-256 00\n")
DIGEST = 'Digest realm="example.test", nonce="n\\"1", qop="auth,auth-int", opaque="", algorithm=SHA-256-sess'
ZERO_KEY = bytes.fromhex("302e020100300506032b657004220420") + bytes(32)  # Ed25519, in PKCS #8
# That key's, for *.a.test, sip:a.test and 192.0.2.1.
CERTIFICATE = ("MIIBGjCBzaADAgECAgEBMAUGAytlcDARMQ8wDQYDVQQDDAZhLnRlc3QwIBcNMjYxMjI0MTUzMDMwWhgPMjEyNjExMzAxNTMwMzBa"
               "MBExDzANBgNVBAMMBmEudGVzdDAqMAUGAytlcAMhADtqJ7zOtqQtYqOo0CpvDXNlMhV3HeJDpjrASKGLWdopo0gwRjAlBgNVHREE"
               "HjAcgggqLmEudGVzdIYKc2lwOmEudGVzdIcEwAACATAdBgNVHQ4EFgQUjDDJfn/VRgzjuWLbTNdYee7Nir0wBQYDK2VwA0EANyRS"
               "pzoDbBZup5hwErqeqRpN928MFKcGWlOa9SJZC9pfBes6DCZLkeyc66HEoIU5i6+VWj9yQkbQytoWFI9QDg==")


def pem(label: str, body: str) -> str:
    return f"-----BEGIN {label}-----\n{body}\n-----END {label}-----\n"


def sip(head: str, body: str = "", content_type: str = "application/sdp") -> str:
    body = body.replace("\n", "\r\n")
    if body:
        head += f"Content-Type: {content_type}\n"
    return f"{head}Content-Length: {len(body)}\n\n".replace("\n", "\r\n") + body


def request(method: str, user: str, lines: str = "", body: str = "", content_type: str = "application/sdp") -> str:
    return sip(f"{method} sip:{user}@example.test SIP/2.0\nVia: SIP/2.0/UDP 198.51.100.1;rport;branch=z9hG4bK1\n"
               f'From: "Al \\"A\\"" <sip:alice@example.test>;tag=a\nTo: <sip:{user}@example.test>\nCall-ID: c\n'
               f"CSeq: 1 {method}\nMax-Forwards: 70\nContact: <sip:alice@198.51.100.1>\n{lines}", body, content_type)


def message() -> Iterator[str]:
    parts = (f"--b\nContent-Type: application/sdp\n\n{SDP}\n--b\nContent-Type: multipart/mixed;boundary=\"c\"\n\n"
             "--c\nContent-ID: <x>\n\nhello\n--c--\n--b--\n")
    yield request("INVITE", "b%6fb", "Route: <sip:[2001:db8::1]:5060;lr>,\n <sips:p.test;lr?a=b>\n", SDP + SDP)
    yield request("MESSAGE", "bob", "Date: Tue, 01 Jan 2030 00:00:00 GMT\n", parts, "multipart/mixed;boundary=b")
    yield request("REGISTER", "alice", f'Authorization: {DIGEST}, username="al", uri="sip:a", nc=00000001\n'
                  'm: <tel:+1-202-555-0100;ext=1>;q=0.5;+sip.instance="<urn:uuid:1>";reg-id=1\n')
    yield request("OPTIONS", "bob", 'a: *;audio;methods="INVITE,!BYE";+n="#1:5";require;explicit\nj: *;video\n'
                  'd: no-fork\nIdentity: "YQ=="\nIdentity-Info: <https://a.test/cert>;alg=rsa-sha1\n') + "\r\n\r\n"
    yield sip("SIP/2.0 401 No\nv: SIP/2.0/TCP a.test:1;branch=z9hG4bK2, SIP/2.0/WS b.invalid\nf: sip:a@a.test;tag=1\n"
              f"t: sip:b@b.test;tag=2\ni: d\nCSeq: 2 INVITE\nWWW-Authenticate: {DIGEST}\n") * 2


def answer(phone: str, status: int, lines: str = "", body: str = "", tag: str = "") -> str:
    return f"@{phone}\n" + sip(
        f"SIP/2.0 {status} X\nVia: {{Via}}\nFrom: {{From}}\nTo: {{To}}{tag}\nCall-ID: {{Call-ID}}\nCSeq: {{CSeq}}\n"
        f"Contact: <sip:{phone}@198.51.100.{1 + (phone == 'b')}>\n{lines}", body)


def in_dialog(method: str, number: int, routes: bool, lines: str = "", body: str = "") -> str:
    return "@a\n" + sip(
        f"{method} {{uri}} SIP/2.0\nVia: SIP/2.0/UDP 198.51.100.1;branch=z9hG4bK{method}{number}\nFrom: {{From}}\n"
        f"To: {{To}}\nCall-ID: c\nCSeq: {number} {method}\nContact: <sip:alice@198.51.100.1>\n"
        + "Route: {Record-Route}\n" * routes + lines, body)


def traffic() -> Iterator[str]:
    for user in "proxy", "fork", "bridge", "answer":
        routes = user in ("proxy", "fork")
        recorded = "Record-Route: {Record-Route}\n" * routes
        invite = "@a\n" + request("INVITE", user, "Supported: 100rel, timer\nSession-Expires: 90\n", SDP)
        call = invite + answer("b", 200, recorded, SDP, ";tag=b") + in_dialog("ACK", 1, routes)
        yield call + "@t 20\n" + in_dialog("BYE", 2, routes) + answer("b", 200)
        yield call + in_dialog("INVITE", 2, routes, body=SDP) + answer("b", 200, body=SDP) + in_dialog("ACK", 2, routes)
        yield call + in_dialog("REFER", 2, routes, "Refer-To: <sip:c@c.test?Replaces=c>\n") + answer("b", 202)
        yield (invite + answer("b", 183, recorded + "Require: 100rel\nRSeq: 1\n", SDP, ";tag=b")
               + in_dialog("PRACK", 2, routes, "RAck: 1 1 INVITE\n") + answer("b", 200)
               + "@a\n" + request("CANCEL", user))
        yield invite + answer("b", 302, tag=";tag=b") + answer("b", 407, f"Proxy-Authenticate: {DIGEST}\n")
        yield ("@a\n" + request("SUBSCRIBE", user, "Event: presence;id=1\nExpires: 60\n")
               + answer("b", 200, recorded + "Expires: 60\n", tag=";tag=b")
               + in_dialog("SUBSCRIBE", 2, routes, "Event: presence;id=1\nExpires: 0\n"))
    outbound = 'k: path, outbound, gruu\nPath: <sip:p.test;lr;ob>\nm: <sip:a@b>;+sip.instance="<urn:a>";reg-id=1\n'
    yield "@a\n" + request("REGISTER", "alice", outbound) + "@b\n" + request("MESSAGE", "alice")
    yield "@a\n" + request("REGISTER", "known", f'Authorization: {DIGEST}, username="known", response="00"\n')


def datagram() -> Iterator[str | bytes]:
    name = b"\3sip\4test\0"
    records = {1: bytes(4), 28: bytes(16), 33: bytes(6) + name, 35: bytes(4) + b"\1u\7E2U+sip\3!a!" + name}
    for kind, data in records.items():
        yield (b"0" + struct.pack(">6H", 1, 0x8180, 1, 1, 0, 0) + name + struct.pack(">2H", kind, 1)
               + struct.pack(">3HIH", 0xC00C, kind, 1, 60, len(data)) + data)
    yield r"1!^\+1([0-9]{3})(.*)$!sip:\2@\1.test!"
    yield b"2" + struct.pack(">2HI", 1, 8, 0x2112A442) + bytes(12) + struct.pack(">2HI", 0x8022, 4, 0)
    yield from ("3AQIDBAUGBwgJCgsMDQ4PEBES.0000000a", "4tls:[::1]:5061=sip.example.test:443", "4192.0.2.0/24")
    yield from ("4turn:al:word@[::1]:3478?transport=tcp", "4https://al:word@b.test:8/a?b#c")
    yield from ("4redis://u:p%25@[::1]:6379/2", "4redis+sentinel://:p@a.test,b.test:1/main/0")
    yield "5d4:tagsd1:ali1e2:abee6:result2:ok3:sdp3:v=0e"
    yield "6" + pem("PRIVATE KEY", base64.b64encode(ZERO_KEY).decode()) + pem("CERTIFICATE", CERTIFICATE)


def examples(page: str, language: str) -> list[str]:
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def files() -> Iterator[str | bytes]:
    for descriptor in sorted(ROOT.glob("apps/*/app.json")):
        yield "0" + descriptor.read_text()
        if contract := json.loads(descriptor.read_text()).get("contract"):
            yield "2" + json.dumps(contract)
    yield b"0" + examples("apps.md", "json")[0].encode("utf-16")
    yield from ("1" + text for text in examples("apps.md", "xml"))
    yield ("1<sip-app><servlet><servlet-name>a</servlet-name><servlet-class>A</servlet-class></servlet>"
           "<servlet-mapping><servlet-name>a</servlet-name><pattern><not><equal ignore-case='true'>"
           "<var>request.method</var><value>INVITE</value></equal></not></pattern></servlet-mapping>"
           "<security-constraint><resource-collection><sip-method>INVITE</sip-method></resource-collection>"
           "<auth-constraint><role-name>r</role-name></auth-constraint></security-constraint>"
           "<login-config><auth-method>DIGEST</auth-method></login-config></sip-app>")
    yield from ("2" + text for text in examples("contracts.md", "(?:xml|json)"))
    yield from ("3" + text for text in examples("router.md", "(?:json|properties)"))
    yield '4{"or": [{"not": {"exists": "request.uri.param.a"}}, {"contains": {"request.path": "c"}}]}'
    yield r"5(?i)^From:\s*(?:<sip:[a-z\d]{1,8}@|\btel:).*$"


def archive() -> Iterator[bytes]:
    members = {"app/app.json": b'{"name": "a", "main": "main.lua"}', "app/main.lua": b"", "app/web/./a.html": b"a"}
    for compression in zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED:
        with zipfile.ZipFile(packed := io.BytesIO(), "w", compression) as zipped:
            for path, content in members.items():
                zipped.writestr(zipfile.ZipInfo(path), content, compression)
        yield packed.getvalue()
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w", format=tarfile.GNU_FORMAT) as tarred:
        for path, content in members.items():
            entry = tarfile.TarInfo(path)
            entry.size = len(content)
            tarred.addfile(entry, io.BytesIO(content))
    yield from (packed.getvalue()[:4096], gzip.compress(packed.getvalue(), mtime=0))


def patterns() -> Iterator[str]:
    yield from ("(%a+)%s*=%s*([^;]-);%1\nkey = value;key", "%b()%f[%w]().-$\n(a(b))c", "^[%]a-z]?.*.*x+\nabc")


def records() -> Iterator[bytes]:
    yield from (bytes([record, 0, place, 1, 0xFF]) for record in range(32) for place in (0, 9))


def web() -> Iterator[str]:
    yield "GET /app/calls/a%20b?x=1&x=%C3%A9+\nCookie: a=\"b\"; {}\nOrigin: http://example.test\n\n"
    yield "GET /app/a.txt\nRange: bytes=1-3\nIf-None-Match: W/\"a\", *\nAuthorization: Basic YWxpY2U6d29yZA==\n\n"
    yield "GET /app/calls/1?sipappsessionid=AAAA.BBBB\nSec-Fetch-Site: cross-site\nAccept: text/html\n\n"
    yield 'POST /app/calls/1\n\n{"a": [1.5, null, {"b": "\\u00e9"}]}'
    yield ("POST /.tandem/login?next=/app/\n\n"
           "user=alice&password=word")
    yield 'POST /.tandem/login\n\n{"user": "alice@example.test", "password": "a"}'
    yield 'POST /app/calls/1\n\n--b\r\nContent-Disposition: form-data; name="a%22"\r\n\r\n1\r\n--b--\r\n'
    for route in "GET /.tandem/me", "POST /.tandem/logout", "GET /.tandem/login?next=%2Fa", "GET /app/own":
        yield f"{route}\nCookie: {{}}\nOrigin: http://example.test\n\n"


SEEDS: dict[str, Callable[[], Iterator[str | bytes]]] = {
    seeds.__name__: seeds for seeds in (archive, datagram, files, message, patterns, records, traffic, web)}
