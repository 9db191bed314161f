"""A crowd of SIPp callers uses apps/dating, and a fifth of them cancel."""
import json
from pathlib import Path

import pytest

from harness import ROOT, wait_until

pytestmark = pytest.mark.isolated

SCENARIO = Path(__file__).parent / "scenarios/dating.xml"


def read_outcomes(*crowds):
    """For each of "answered", "refused" and "left" (got BYE): the callers, each with its partner or "-"."""
    outcomes = {"answered": {}, "refused": {}, "left": {}}
    for crowd in crowds:
        log = crowd.folder / "log"
        for line in (log.read_text() if log.exists() else "").split("\n")[:-1]:
            caller, outcome, partner = line.split()
            outcomes[outcome][caller] = partner
    return outcomes


def cancels(caller):
    return not caller.startswith("5070-")


@pytest.mark.parametrize("negotiator, callers", [
    ("szumo", 2000), ("ordered", 2000), ("gatekeeper", 2000),
    pytest.param("szumo", 200, marks=pytest.mark.threaded),  # as many as ThreadSanitizer keeps up with
])
def test_everyone_answered_has_one_partner_who_has_them_or_gets_bye(start_server, sipp, negotiator, callers):
    staying, cancelling = callers * 4 // 5, callers // 5
    server = start_server("--overload-delay", "600000")  # the whole crowd is to be let in, however slow the build
    files = {name: (ROOT / "apps/dating" / name).read_text() for name in ("app.json", "main.lua")}
    # Each change would store the whole list of those who wait, which a sanitizer cannot do for thousands in time.
    settings = {"negotiator": negotiator, "durable": callers <= 200}
    files["app.json"] = json.dumps(json.loads(files["app.json"]) | settings)
    server.deploy("dating", files)
    server.admin.put("apps/dating/params", {"timeout": 1}).expect(200)

    def crowd(name, port, calls, *more):
        return sipp(name, SCENARIO, server, port, "udp", calls,
                    ["-r", str(calls // 2), "-l", str(calls), "-default_behaviors", "none", "-buff_size", "4000000",
                     "-trace_logs", "-log_file", "log", *more])

    def is_settled():
        seen = read_outcomes(*crowds)
        deserted = {caller for caller, partner in seen["answered"].items() if cancels(partner) and not cancels(caller)}
        return len(seen["answered"]) + len(seen["refused"]) == callers and deserted <= seen["left"].keys()

    crowds = [crowd("stayers", 5070, staying),
              crowd("hasty", 5071, cancelling // 2, "-set", "cancels", "1"),
              crowd("hesitant", 5072, cancelling // 2, "-set", "cancels", "1", "-set", "hesitates", "1")]
    wait_until(is_settled, "everyone to have an answer, and BYE if their partner has cancelled")
    seen = read_outcomes(*crowds)
    partners = seen["answered"]
    assert len(set(partners.values())) == len(partners) > staying - 20
    for caller, partner in partners.items():
        assert partner != caller
        assert partners.get(partner) == caller or (cancels(partner) and partner in seen["refused"])
        assert cancels(caller) or (caller in seen["left"]) == cancels(partner)

    [shared] = server.admin.items("sessions")

    def inspect():
        return server.admin.get(f"sessions/{shared['id']}").expect(200).json

    wait_until(lambda: not inspect()["data"]["list"], "everyone to be taken off the list")
    couples = {each["call_id"]: each["data"]["partner"]["$session"] for each in inspect()["sessions"]
               if "partner" in each["data"]}
    assert len(couples) >= len([caller for caller in partners if not cancels(caller) and caller not in seen["left"]])
    assert all(couples.get(partner, caller) == caller for caller, partner in couples.items())

    server.admin.delete("apps/dating?force=true").expect(200, 202, 204)
    for each in crowds:
        each.finish()
    assert "error" not in server.log.lower()
