"""Clients that keep a server busy until it is killed, and remember what it has acknowledged."""
import http.client
import itertools
import random
import secrets
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Callable, Optional, Sequence

from .message import Message
from .phone import SDP, Dialog, Phone
from .server import DOMAIN, ROOT, Server
from .waiting import TIMEOUT, wait_until

KINDS = "proxy", "bridge", "answer"

# A request that the app has seen carries a word from its session's data. A proxy that had forgotten the call would
# still pass a BYE on, but without that.
SWITCH = """
local app = require "tandem"
local location = require "tandem.location"
app.http("GET", "/edition", function() return 200, { edition = %d } end)
app.on("REGISTER", function(req) location.save(req) end)
app.on("INVITE", function(req)
  local kind, callee = req.uri.user, req:header("Callee")
  req.app_session.data.word = req:header("Word")
  if kind == "proxy" then return req:proxy(callee, { record_route = true }) end
  if kind == "bridge" then return req:bridge(callee) end
  req:reply(200, { content_type = "application/sdp", body = req.body })
end)
local function prove(req)
  if req.session.role == "proxy" or req.session.peer then return req:set_header("Word", req.app_session.data.word) end
  req:reply(200, { headers = { Word = req.app_session.data.word } })
end
app.on_dialog("BYE", prove)
"""


def switch(edition: int = 0) -> dict[str, bytes]:
    return {"app.json": b'{"durable": true}', "main.lua": (SWITCH % edition).encode()}


class Interrupted(Exception):
    pass


class HardyPhone(Phone):
    """It stops waiting once `interruption` is set, and answers a request where it came from, which may be any node."""

    def __init__(self, server: Server, user: str, interruption: threading.Event) -> None:
        super().__init__(server, user)
        self.interruption = interruption
        self.wire.socket.settimeout(0.05)

    def send(self, message: Message) -> Message:
        if not message.status:
            return super().send(message)
        host, port = message.values("Via")[0].split()[1].split(";")[0].split(":")
        self.wire.socket.sendto(bytes(message), (host, int(port)))
        return message

    def receive(self, wanted: Callable[[Message], bool], what: str = "a message") -> Message:
        deadline = time.monotonic() + TIMEOUT
        while True:
            try:
                return super().receive(wanted, what)
            except AssertionError:
                if self.interruption.is_set():
                    raise Interrupted from None
                if time.monotonic() > deadline:
                    raise


@dataclass
class Call:
    word: str
    caller: Dialog
    callee: Optional[Dialog]

    def sides(self, by_callee: bool) -> tuple[Dialog, Optional[Dialog]]:
        return (self.callee, self.caller) if by_callee and self.callee else (self.caller, self.callee)

    def reinvite(self, by_callee: bool) -> None:
        near, far = self.sides(by_callee)
        invite = near.request("INVITE", body=SDP)
        if far:
            far.phone.reply(far.expect_request("INVITE"), 200, body=SDP)
        near.phone.expect_response(invite, 200)
        near.acknowledge(invite)
        if far:
            far.expect_request("ACK")

    def hang_up(self, by_callee: bool) -> None:
        near, far = self.sides(by_callee)
        bye = near.request("BYE")
        proof = far.expect_request("BYE") if far else None
        if far and proof:
            far.phone.reply(proof, 200)
        response = near.phone.expect_response(bye, 200)
        assert (proof or response)["Word"] == self.word


class Line:
    """Two phones, and the calls between them that the caller has had a 2xx for."""

    def __init__(self, server: Server, interruption: threading.Event, seed: int) -> None:
        self.caller, self.callee = (HardyPhone(server, name, interruption) for name in ("caller", "callee"))
        self.choices = random.Random(seed)
        self.calls: list[Call] = []

    def place_call(self) -> None:
        kind, word = self.choices.choice(KINDS), secrets.token_hex(4)
        invite = self.caller.invite(f"sip:{kind}@{DOMAIN}", {"Callee": self.callee.contact, "Word": word})
        answered = None
        if kind != "answer":
            answered = self.callee.accept(self.callee.receive(lambda message: message.lines("Word") == [word]))
        self.calls.append(Call(word, self.caller.confirm(invite), answered))
        if answered:
            answered.expect_request("ACK")

    def end_calls(self, keep: int = 0) -> int:
        """From either side, and half of them after a re-INVITE. Returns how many."""
        self.choices.shuffle(self.calls)
        ending, self.calls = self.calls[keep:], self.calls[:keep]
        for call in ending:
            if self.choices.random() < 0.5:
                call.reinvite(self.choices.random() < 0.5)
            call.hang_up(self.choices.random() < 0.5)
        return len(ending)

    def move_to(self, server: Server) -> None:
        self.caller.server = self.callee.server = server

    def close(self) -> None:
        self.caller.close()
        self.callee.close()


def run_until_killed(server: Server, jobs: Sequence[Callable[[], None]], interruption: threading.Event,
                     is_due: Callable[[int], bool]) -> None:
    """Repeats each job on a thread of its own, and kills the server when that is due after so many have been done."""
    done: list[None] = []

    def repeat(job: Callable[[], None]) -> None:
        try:
            while not interruption.is_set():
                done.append(job())
        except (Interrupted, OSError, http.client.HTTPException):
            if not interruption.is_set():
                raise

    with ThreadPoolExecutor(len(jobs)) as pool:
        running = [pool.submit(repeat, job) for job in jobs]
        try:
            wait_until(lambda: is_due(len(done)) or any(each.done() for each in running), "work to be done")
        finally:
            interruption.set()
            server.kill()
    interruption.clear()
    for each in running:
        each.result()


class Ordeal:
    """Kills a server again and again under deploys, new users, registrations, transfers and calls. Its SIP port
    must be a fixed one."""

    ACCOUNTS = "abcd"

    def __init__(self, server: Server, seed: int) -> None:
        self.server = server
        self.choices = random.Random(seed)
        self.interruption = threading.Event()
        self.lines = [Line(server, self.interruption, seed + number) for number in range(2)]
        self.registrant = HardyPhone(server, "registrant", self.interruption)
        self.serial = itertools.count(1)
        self.edition, self.tried_edition = 0, 0
        self.users: set[str] = set()
        self.registered: set[str] = set()
        self.transfers: list[Counter[str]] = []  # acknowledged
        self.doubtful: dict[int, Counter[str]] = {}  # under way
        self.totals: Counter[str] = Counter()
        server.deploy("bank", ROOT / "apps/bank")
        server.deploy("switch", switch())

    def deploy(self) -> None:
        self.tried_edition = next(self.serial)
        self.server.deploy("switch", switch(self.tried_edition))
        self.edition = self.tried_edition
        self.totals["deploys"] += 1

    def add_user(self) -> None:
        name = f"user{next(self.serial)}@{DOMAIN}"
        self.server.add_user(name, "secret")
        self.users.add(name)

    def register(self) -> None:
        address = f"sip:phone{next(self.serial)}@{DOMAIN}"
        self.registrant.register(3600, {"To": f"<{address}>"})
        self.registered.add(address.removeprefix("sip:"))

    def transfer(self) -> None:
        (payer, payee), amount = self.choices.sample(self.ACCOUNTS, 2), self.choices.randint(1, 10**9)
        number = next(self.serial)
        self.doubtful[number] = Counter({payer: -amount, payee: amount})
        self.server.http.post("/bank/transfer", {"from": payer, "to": payee, "amount": amount}).expect(200)
        self.transfers.append(self.doubtful.pop(number))

    def check_balances(self) -> None:
        """Each transfer that was under way is there whole or not at all."""
        found = {name: self.server.http.get(f"/bank/accounts/{name}").expect(200).json["balance"]
                 for name in self.ACCOUNTS}
        doubtful, self.doubtful = list(self.doubtful.values()), {}
        for count in range(len(doubtful) + 1):
            for kept in itertools.combinations(doubtful, count):
                if found == {name: sum(each[name] for each in [*self.transfers, *kept]) for name in self.ACCOUNTS}:
                    self.transfers += kept
                    return
        raise AssertionError(f"{found} is not the sum of the acknowledged transfers and any of {doubtful}")

    def check(self) -> None:
        self.check_balances()
        found = self.server.http.get("/switch/edition").expect(200).json["edition"]
        assert found in (self.edition, self.tried_edition)
        self.edition = found
        assert self.users <= {each["id"] for each in self.server.admin.items("users?limit=1000")}
        assert self.registered <= {each["user"] for each in self.server.admin.items("registrations?limit=1000")}

    def run(self, kills: int, work: int) -> Counter[str]:
        """Each kill comes after up to `work` acknowledgements. Returns how many there were of each kind."""
        jobs = [self.deploy, self.add_user, self.register, self.transfer, self.transfer,
                *(line.place_call for line in self.lines)]
        for left in reversed(range(kills)):
            due = self.choices.randint(1, work)
            run_until_killed(self.server, jobs, self.interruption, lambda done: done >= due)
            self.server.env["TANDEM_WORKERS"] = str(self.choices.randint(1, 3))
            self.server.start()
            self.check()
            self.totals["calls"] += sum(line.end_calls(keep=3 if left else 0) for line in self.lines)
        return self.totals + Counter(users=len(self.users), registrations=len(self.registered),
                                     transfers=len(self.transfers))

    def close(self) -> None:
        self.registrant.close()
        for line in self.lines:
            line.close()
