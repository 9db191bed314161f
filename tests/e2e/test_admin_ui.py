"""The admin UI, in Chromium."""
import base64
import contextlib
import http.server
import json
import subprocess
import threading
from pathlib import Path

import pytest

from harness import DOMAIN, ROOT, connect, read_folder, tar_of, wait_until, zip_of
from harness.programs import program
from samples import ANSWERER, SERVICE, app_files, says, word_of

pytestmark = pytest.mark.isolated

SCENARIOS = Path(__file__).parent / "scenarios"
MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>"
OPERATOR = "Operator №1, 100%"
PAGES = {"": "Overview", "calls": "Calls", "traces": "Traces", "apps": "Apps", "router": "Router",
         "concurrency": "Concurrency", "sessions": "Sessions", "registrations": "Registrations", "users": "Users",
         "certificates": "Certificates", "cluster": "Cluster", "logs": "Log", "changes": "Changes"}
NOTES = """
local app = require "tandem"
app.session_key(function() return "notebook" end)
app.on_timer("later", function() end)
app.on("MESSAGE", function(req)
  req.app_session.data.note = req.body
  req.app_session.data.kept = true
  req.app_session:timer("later", { after = 3600 })
  app.log.warn(req.body)
  req:reply(200, { reason = req.body })
end)
"""


def url_of(server, page=""):
    return "http://{}:{}/ui/".format(*server.address("admin")) + page


@pytest.fixture
def log_in(browser):
    """log_in(server) gives the overview. Its console may have only the refusals that `page.refusals` lists."""
    pages = []

    def open_ui(server, token=None):
        page = browser.open(url_of(server).removesuffix("ui/"), viewport={"width": 1280, "height": 800})
        page.run("page.errors = []; page.on('console', (m) => m.type() == 'error' && page.errors.push(m.text()))")
        page.refusals = []
        pages.append(page)
        page.fill("Your name, for the log of changes", OPERATOR)
        page.fill("Token", token or server.admin.token)
        page.press("Enter")
        see_heading(page, "Overview")
        return page

    yield open_ui
    for page in pages:
        # Chromium itself writes a line for each reply that is an error.
        expected = [f"Failed to load resource: the server responded with a status of {each}" for each in page.refusals]
        assert [error.split(" (")[0] for error in page.run("return page.errors")] == expected
        page.go("about:blank")


def see_heading(page, name):
    page.run("await page.getByRole('heading', { name, exact: true, level: 1 }).waitFor()", name=name)


def visit(page, name):
    page.run("await page.getByRole('navigation').getByRole('link', { name, exact: true }).click()", name=name)
    see_heading(page, name)


def confirm(page, verb):
    page.run("await page.getByRole('dialog').getByRole('button', { name, exact: true }).click();"
             "await page.getByRole('dialog').waitFor({ state: 'hidden' })", name=verb)


def drop(page, name, content):
    page.run("""const dataTransfer = await page.evaluateHandle(([name, bytes]) => {
                  const transfer = new DataTransfer();
                  transfer.items.add(new File([Uint8Array.from(atob(bytes), (byte) => byte.charCodeAt(0))], name));
                  return transfer;
                }, [name, bytes]);
                await page.locator('.drop').dispatchEvent('drop', { dataTransfer })""",
             name=name, bytes=base64.b64encode(content).decode())
    page.see(name, exact=True)


def find_call(page, text):
    page.run("await page.locator('main').focus()")
    page.press("/")
    page.type(text)
    page.press("Enter")


def test_an_operator_deploys_sees_a_bad_app_refused_at_its_line_and_rolls_back(server, phone, log_in):
    page, alice = log_in(server), phone(server, "alice")
    page.click("Deploy one", "link")
    drop(page, "first.zip", zip_of(app_files("words", says("first"), params={"colour": "red"})))
    page.click("Deploy")
    page.see("Revision 1 of words is active.")
    assert word_of(alice) == "first"

    bad = app_files("words", says("bad") + "\nlocal = 1\n")
    for name, content in ("words.lua", bad["main.lua"].encode()), ("new.zip", zip_of(bad)), ("a.tar.gz", tar_of(bad)):
        drop(page, name, content)
        page.click("Deploy")
        page.refusals.append(422)
        page.see(".lua:4: ")
        page.see("↑")
        assert page.texts("mark")[0].split("\n")[0].split() == ["4", "local", "=", "1"]
    page.check_looks("admin-refused")
    assert word_of(alice) == "first"

    page.click("words", "link")
    see_heading(page, "words")
    drop(page, "second.lua", says("second").encode())
    page.click("Check only")
    page.see("would be accepted")
    assert word_of(alice) == "first"
    page.click("Deploy")
    page.see("Revision 2 of words is active.")
    assert word_of(alice) == "second"
    page.click("Roll back to 1")
    page.check_looks("admin-dialog")
    confirm(page, "Roll back")
    assert word_of(alice) == "first"

    page.fill("As JSON", '{"colour": "blue"}')
    page.click("Save parameters")
    page.see("runs with the new parameters")
    assert server.admin.get("apps/words/params").json == {"colour": "blue"}
    page.check_looks("admin-app")
    visit(page, "Changes")
    page.see("POST apps/words/rollback")
    page.see(OPERATOR)
    page.check_looks("admin-changes")


def test_an_operator_watches_a_call_appear_opens_its_ladder_and_hangs_it_up(pbx, phone, sipp, log_in, tmp_path):
    page, bob = log_in(pbx), phone(pbx, "bob", password="secret")
    bob.register()
    visit(page, "Calls")
    page.see("No call is in progress")
    caller = sipp("alice", SCENARIOS / "patient_caller.xml", pbx, 5070, arguments=["-auth_uri", f"bob@{DOMAIN}"])
    answered = bob.accept(bob.expect_request("INVITE"))
    page.see("confirmed")
    page.check_looks("admin-calls")
    visit(page, "Apps")
    page.click("pbx", "link")
    page.click("Undeploy")
    page.click("Hang up its calls", "checkbox")
    page.see("This ends its 1 call in progress")
    page.press("Escape")
    page.click("1 call", "link")
    page.click("Ladder", "link")
    page.run("await page.getByRole('button', { name: /^INVITE.* from pbx to / }).first().click()")
    page.see("Record-Route:")

    page.run("const download = page.waitForEvent('download');"
             "await page.getByRole('button', { name: 'Download pcap' }).click();"
             "await (await download).saveAs(path)", path=str(tmp_path / "call.pcap"))
    packets = subprocess.run([program("tshark"), "-r", tmp_path / "call.pcap"], capture_output=True, text=True)
    assert "INVITE sip:bob@" in packets.stdout

    page.click("Hang up")
    page.see("This ends 1 call")
    confirm(page, "Hang up")
    bob.reply(answered.expect_request("BYE"), 200)
    caller.finish()
    page.see("ended", exact=True)
    page.reload()
    page.see("BYE")


def test_an_operator_swaps_the_negotiator_and_the_threading_under_load(pbx, phone, sipp, log_in):
    pbx.deploy("dating", ROOT / "apps/dating")
    pbx.admin.put("router", {"chains": [{"applications": [{"name": "pbx"}]}]}).expect(200)
    page = log_in(pbx)
    sipp("bob", SCENARIOS / "callee.xml", pbx, 5080, calls=100000)
    phone(pbx, "bob", password="secret").register(headers={"Contact": "<sip:bob@127.0.0.1:5080>"})
    caller = sipp("alice", SCENARIOS / "caller.xml", pbx, 5070, calls=100000,
                  arguments=["-r", "30", "-l", "20", "-auth_uri", f"bob@{DOMAIN}"])
    visit(page, "Concurrency")
    page.see("TryingToChoose")

    def see_calls_on_the_plot():
        page.run(r"await page.locator('.legend li', { hasText: /answered [1-9]/ }).waitFor()")

    for name in "ordered", "gatekeeper", "pool":
        see_calls_on_the_plot()
        page.click(name)
        page.see(f"now {name}.")
    see_calls_on_the_plot()
    status = pbx.admin.get("status").json
    assert (status["negotiator"], status["execution"]) == ("gatekeeper", "pool")
    page.run("await page.getByLabel('Negotiator of dating').selectOption('szumo')")
    wait_until(lambda: pbx.admin.get("apps/dating/negotiator").json["name"] == "szumo", "the app's negotiator")
    caller.stop()
    page.check_looks("admin-concurrency")
    visit(page, "Overview")
    page.check_looks("admin-overview")


def test_one_search_leads_to_the_ladder_of_a_call_through_several_apps(pbx, phone, log_in):
    """scripts/screenshot takes the README's picture here."""
    for app in "screening", "prepaid":
        pbx.deploy(app, ROOT / "apps" / app)
    pbx.admin.put("apps/prepaid/params", {"credit": {f"alice@{DOMAIN}": 600}}).expect(200)
    pbx.admin.put("router", {"chains": [
        {"criteria": {"equal": {"request.method": "INVITE"}},
         "applications": [{"name": "screening", "region": "ORIGINATING"}, {"name": "prepaid"}, {"name": "pbx"}]},
        {"applications": [{"name": "pbx"}]}]}).expect(200)
    alice, bob = phone(pbx, "alice", password="secret"), phone(pbx, "bob", "tcp", password="secret")
    bob.register()
    placed, answered = connect(alice, bob)
    placed.hang_up(answered)
    assert alice.transact("INVITE", f"sip:2025550100@{DOMAIN}").status == 480

    page = log_in(pbx)
    find_call(page, "2025550100")
    see_heading(page, "Ladder")
    page.see("480", exact=True)
    visit(page, "Traces")
    page.see("ended", exact=True)
    page.check_looks("admin-traces")
    page.click("Only failures")
    page.see_no("ended")
    find_call(page, placed.call_id)
    page.see("BYE")
    assert {"screening", "prepaid", "pbx"} <= set(page.texts(".parties b")) and len(page.texts(".leg")) == 2
    page.check_looks("admin-ladder")


def test_the_search_also_finds_a_failed_registration_and_a_call_older_than_its_trace(start_server, phone, log_in):
    server = start_server("--workers", "1", "--trace-memory", "1")
    server.deploy("answerer", ANSWERER)
    alice = phone(server, "alice", "tcp")
    old = alice.confirm(alice.invite(f"sip:old@{DOMAIN}"))
    while server.admin.get(f"traces/{old.call_id}").status == 200:
        alice.transact("INFO", SERVICE, body=b"x" * 50000)
    status = phone(server, "carol").transact("REGISTER", f"sip:{DOMAIN}").status

    page = log_in(server)
    find_call(page, "carol")
    see_heading(page, "Ladder")
    page.see(str(status), exact=True)
    find_call(page, "sip:old@")
    see_heading(page, "Calls")
    page.see("confirmed")
    visit(page, "Traces")
    page.click("All methods")
    page.see("REGISTER")


def test_the_ladder_of_a_click_to_dial_call_has_its_web_requests_and_log_lines(pbx, phone, log_in):
    files = read_folder(ROOT / "apps/click-to-dial")
    files["main.lua"] = files["main.lua"].replace(b"  call.data[key] =", b"  app.log.info(key, value) call.data[key] =")
    pbx.deploy("click-to-dial", files)
    alice, bob = (phone(pbx, user, password="secret") for user in ("alice", "bob"))
    alice.register(), bob.register()
    web = pbx.http
    web.headers["Origin"] = "http://%s:%d" % web.address
    login = web.post("/.tandem/login", {"user": "alice", "password": "secret"}).expect(200)
    web.headers["Cookie"] = login.headers["Set-Cookie"].split(";")[0]
    url = web.post("/click-to-dial/calls", {"to": bob.uri}).expect(201).json["call"]
    legs = [each.accept(each.expect_request("INVITE")) for each in (alice, bob)]
    for leg in legs:
        leg.expect_request("ACK")
    web.delete(url).expect(204)
    for leg in legs:
        leg.phone.reply(leg.expect_request("BYE"), 200)

    page = log_in(pbx)
    find_call(page, "bob")
    page.see("callee 200")
    page.see("DELETE /click-to-dial/call")
    assert page.texts(".parties b") == ["HTTP", "click-to-dial", "pbx", alice.sent_by, bob.sent_by]
    assert "POST /click-to-dial/calls → 201" in page.texts(".rungs li")[0]
    page.check_looks("admin-ladder-web")


def test_the_keys_work_as_soon_as_a_page_shows_and_it_takes_no_focus_back(server, log_in):
    page = log_in(server)
    page.run("""await page.addInitScript(() => new MutationObserver((_, observer) => {
                  if (!document.querySelector('h1')) return;
                  observer.disconnect();
                  document.body.dispatchEvent(new KeyboardEvent('keydown', { key: '/', bubbles: true }));
                }).observe(document, { childList: true, subtree: true }))""")
    page.go(url_of(server, "calls"))
    page.see("No call is in progress")
    assert page.evaluate("document.activeElement.ariaLabel") == "Find a call"


def test_an_operator_edits_chains_and_tries_a_request(server, phone, log_in):
    for word in "one", "two":
        server.deploy(word, says(word))
    page = log_in(server)
    visit(page, "Router")
    page.see("Without chains")
    page.click("Add a chain")
    page.fill("Criteria", '{"equal": {"request.methd": "MESSAGE"}}')
    page.click("Save")
    page.refusals.append(422)
    page.see("did you mean")
    page.fill("Criteria", '{"equal": {"request.method": "MESSAGE"}}')
    page.see("Takes a request if request.method is MESSAGE.")
    page.click("Add an app")
    page.run("await page.getByLabel('App 2', { exact: true }).selectOption('two')")
    page.click("Move app 2 up")
    page.click("Edit as text")
    page.click("Edit as a form")
    page.see("Chain 1")
    page.click("Save")
    page.see("uses these chains now")
    assert word_of(phone(server, "alice")) == "two"
    page.fill("SIP request", f"MESSAGE {SERVICE} SIP/2.0")
    page.click("Try")
    page.see("Chain 1 takes it. It visits two, then one.")
    page.check_looks("admin-router")

    server.admin.put("router", {"chains": []}).expect(200)
    page.fill("Description", "late")
    page.click("Save")
    page.refusals.append(412)
    page.run("await page.getByRole('alert').waitFor()")
    assert server.admin.get("router").json == {"chains": []}


def test_users_registrations_sessions_and_certificates_are_searched_edited_and_ended(pbx, phone, log_in, tmp_path):
    pbx.deploy("notes", NOTES)
    for number in range(60):
        pbx.add_user(f"user{number:02}", "secret")
    page = log_in(pbx)
    visit(page, "Users")
    page.click("Next page")
    page.see("user59")
    page.click("Add a user")
    page.fill("Name", "carol")
    page.fill("Password", "word")
    confirm(page, "Save")
    carol = phone(pbx, "carol", password="word")
    carol.register(headers={"User-Agent": "Desk phone"})
    page.fill("Search users", "CAROL")
    page.see_no("user59")
    page.click("Edit")
    page.fill("Roles, with commas", "sales, staff")
    confirm(page, "Save")
    page.see("sales, staff")
    page.check_looks("admin-users")

    page.click("Devices", "link")
    page.see("Desk phone")
    page.check_looks("admin-registrations")
    page.click(f"carol@{DOMAIN}", "link")
    page.see("Preference")
    page.check_looks("admin-registration")
    page.click("Remove")
    confirm(page, "Remove")
    page.see("No phone has registered")

    assert carol.transact("MESSAGE", SERVICE, body=b"milk").status == 200
    visit(page, "Sessions")
    page.see("notebook")
    page.check_looks("admin-sessions")
    page.click("notebook", "link")
    page.click("Edit")
    page.fill("As JSON", '{"note": "bread"}')
    confirm(page, "Save")
    page.see("bread")
    page.check_looks("admin-session")
    session, = pbx.admin.items("sessions?app=notes")
    assert pbx.admin.get(f"sessions/{session['id']}").json["data"] == {"note": "bread"}
    page.click("End session")
    page.see("This ends 0 calls")
    confirm(page, "End session")
    wait_until(lambda: not pbx.admin.items("sessions?app=notes"), "the session to end")

    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                    "-days", "5", "-subj", "/CN=sip.example.test", "-keyout", "key.pem", "-out", "chain.pem"],
                   cwd=tmp_path, check=True, capture_output=True)
    visit(page, "Certificates")
    page.click("Add a certificate")
    page.fill("Name", "sip")
    page.fill("Or paste the certificate, its chain and its key, as PEM",
              (tmp_path / "chain.pem").read_text() + (tmp_path / "key.pem").read_text())
    confirm(page, "Save")
    page.see("renew it")
    page.check_looks("admin-certificates")
    page.click("sip", "link")
    page.see("BEGIN CERTIFICATE")
    page.check_looks("admin-certificate")
    # The page of what was just removed may have asked for it once more.
    assert all("status of 404" in error for error in page.run("return page.errors.splice(0)"))


def test_markup_from_the_network_stays_text(pbx, phone, log_in):
    pbx.deploy("notes", app_files("notes", NOTES, description=MARKUP))
    alice, bob = (phone(pbx, user, password="secret") for user in ("alice", "bob"))
    bob.register(headers={"User-Agent": MARKUP})
    assert alice.transact("MESSAGE", SERVICE, body=MARKUP.encode()).status == 200
    invite = alice.invite(f"sip:bob@{DOMAIN}", {"From": f'"{MARKUP}" <sip:alice@{DOMAIN}>;tag=1'})
    bob.accept(bob.expect_request("INVITE"))
    session, = pbx.admin.items("sessions?app=notes")

    page = log_in(pbx)
    for place in "registrations", "apps", "apps/notes", f"sessions/{session['id']}", "traces", "logs":
        page.go(url_of(pbx, place))
        page.see(MARKUP)
        assert page.texts("main :is(img, script)") == []
    page.check_looks("admin-log")
    find_call(page, invite["Call-ID"])
    page.run("await page.getByRole('button', { name: /^INVITE/ }).last().click()")
    page.run("await page.locator('pre', { hasText: markup }).waitFor()", markup=MARKUP)
    assert page.texts("main :is(img, script)") == []


def test_each_page_of_an_empty_server_says_what_to_do_and_the_read_only_token_gets_no_buttons(start_server, log_in):
    server = start_server(env={"TANDEM_ADMIN_READ_TOKEN": "reader"})
    page = log_in(server, "reader")
    for place, name in PAGES.items():
        visit(page, name)
        assert page.evaluate("location.pathname") == f"/ui/{place}"
        page.run("await page.locator('main :is(.empty, .notice, table)').first().waitFor()")
        assert set(page.texts("main button:enabled")) <= {"Try", "Only failures", "All methods"}
    visit(page, "Cluster")
    page.see("stands alone")
    page.check_looks("admin-alone")


def test_nothing_shows_without_a_login(server, log_in):
    page = log_in(server)
    page.click("Log out")
    page.see("Log in to Tandem")
    page.fill("Token", "wrong")
    page.press("Enter")
    page.run("await page.getByRole('alert').waitFor()")
    page.check_looks("admin-login")
    assert all("status of 401" in error for error in page.run("return page.errors.splice(0)"))
    page.go(url_of(server, "users"))
    page.see("Log in to Tandem")


class OtherSite(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1"])
def test_another_sites_page_cannot_use_a_logged_in_browser(server, browser, log_in, host):
    """On the second host it differs only by its port, so the browser sends the cookie along."""
    server.deploy("words", says("first"))
    server.deploy("words", says("second"))
    page = log_in(server)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as site, contextlib.ExitStack() as cleanup:
        threading.Thread(target=site.serve_forever).start()
        cleanup.callback(site.shutdown)
        other = browser.open(f"http://{host}:{site.server_port}/", beside=page)
    api = json.dumps(url_of(server).replace("/ui/", "/api/v1/"))
    other.run("page.statuses = []; page.on('response', (response) => page.statuses.push(response.status()))")
    assert other.evaluate(f"fetch({api} + 'users', {{ credentials: 'include' }}).then(() => 1, () => 0)") == 0
    other.evaluate(f"""fetch({api} + 'apps/words/rollback',
                             {{ method: 'POST', credentials: 'include', mode: 'no-cors' }})
                       .then(() => null, () => null)""")
    other.evaluate(f"""document.body.appendChild(Object.assign(document.createElement('form'),
                       {{ method: 'POST', action: {api} + 'drain' }})).submit()""")
    other.run("await page.waitForURL(/drain/)")
    assert set(other.run("page.problems.length = 0; return page.statuses")) <= {401, 403, 404}
    assert server.admin.get("apps/words").json["revision"] == 2 and server.admin.get("status").json["state"] == "ready"


def test_the_cluster_page_shows_a_node_die(start_cluster, log_in):
    cluster = start_cluster(2, frail=1)
    page = log_in(cluster.nodes[0])
    visit(page, "Cluster")
    page.see("node2")
    cluster.nodes[1].kill()
    page.see("dead", exact=True)
    page.check_looks("admin-cluster")
