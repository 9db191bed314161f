"""Contracts as `tandem check` and a deploy see them."""
import json

from harness import ROOT, run_tandem, zip_of

RISKY = {"states": {"Open": {"needs": ["from"], "states": {"Paying": {"needs": ["to"]}}}}}


def test_check_draws_an_apps_contract():
    result = run_tandem("check", "--diagram", ROOT / "apps/dating")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("stateDiagram-v2\n")
    assert '"TryingToPair<br>write message.SS<br>write candidate"' in result.stdout
    result = run_tandem("check", "--diagram", ROOT / "apps/pbx")
    assert result.returncode == 1 and "no contract" in result.stderr


def test_check_takes_a_lone_contract_whatever_its_name(tmp_path):
    path = tmp_path / "copy"
    path.write_text(json.dumps(RISKY, indent=1))
    result = run_tandem("check", "--json", path)
    assert result.returncode == 0 and json.loads(result.stdout)["kind"] == "contract"
    assert f"{path}:10" in result.stderr and "a wait cycle is possible" in result.stderr
    path.write_text("<contract>\n<thread_state_decl>\n<thread_state/></thread_state_decl></contract>")
    result = run_tandem("check", path)
    assert result.returncode == 1 and f"{path}:3" in result.stderr and "needs a <state_name>" in result.stderr
    path = tmp_path / "contract.json"
    path.write_text("")
    assert "chains" not in run_tandem("check", path).stderr


def test_a_deploy_warns_of_a_cycle_and_refuses_an_unknown_state(server):
    def deploy(state):
        source = f"local sync = require 'tandem.sync'\nrequire('tandem').on('*', function() sync.enter('{state}') end)"
        files = {"app.json": json.dumps({"contract": RISKY}), "main.lua": source}
        return server.admin.put("apps/risky", zip_of(files), "application/zip")

    [warning] = deploy("Paying").expect(200, 201).json["warnings"]
    assert "a wait cycle is possible" in warning["message"]
    problem = deploy("Payng").expect(422).json
    assert (problem["file"], problem["line"]) == ("main.lua", 2) and 'did you mean "Paying"' in problem["detail"]
