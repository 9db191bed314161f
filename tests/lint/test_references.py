"""The references name what the APIs have, and nothing else.

The annotations stand for the Lua binding here: tests/sim/lua_types_test.c holds them against it.
"""
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TEST_TYPES = ROOT / "lua-types/tandem/test.lua"
APP_TYPES = sorted(set(ROOT.glob("lua-types/**/*.lua")) - {TEST_TYPES})
HEADERS = sorted(ROOT.glob("server/include/tandem/*.h"))


def read(*paths):
    return "\n".join((ROOT / path).read_text() for path in paths)


def code_of(page):
    """What a page sets as code, outside its examples."""
    return re.findall(r"`([^`]+)`", re.sub(r"^```.*?^```", "", page, flags=re.M | re.S))


def declarations(header):
    """A header's functions and macros, as a call with the names of its parameters, and its types and limits."""
    code = re.sub(r"/\*.*?\*/", "", header.read_text(), flags=re.S)
    calls = re.findall(r"^TD_API [^;(]*?(\w+)\((.*?)\)(?: TD_PRINTF\(\d\))?;", code, re.M | re.S)
    for name, parameters in calls + re.findall(r"^#define (TD_\w+)\((.*?)\)", code, re.M):
        parameters = re.sub(r"\(\*(\w+)\)\([^)]*\)", r"\1", parameters)
        names = [re.search(r"[\w.]+$", each.strip())[0] for each in parameters.split(",") if each != "void"]
        yield f"{name}({', '.join(names)})"
    yield from re.findall(r"^#define (TD_\w+) ", code, re.M)
    yield from re.findall(r"^typedef (?:struct |enum )?(?:void |bool )?(td_\w+)", code, re.M)
    yield from re.findall(r"\b(TD_\w+_LIMIT) =", code)


def c_faults(page):
    sections = dict(zip(*[iter(re.split(r"^## tandem/(\w+\.h)$", page, flags=re.M)[1:])] * 2))
    declared = {each for header in HEADERS for each in declarations(header)}
    words = set(re.findall(r"\w+", read(*HEADERS)))
    for header in HEADERS:
        written = code_of(sections.get(header.name, ""))
        yield from (f"`{each}` is missing under tandem/{header.name}" for each in declarations(header)
                    if each not in written)
    for code in code_of(page):
        is_call = re.fullmatch(r"(td|TD)_\w+\(.*\)", code)
        if code not in declared and (is_call or set(re.findall(r"\b(?:td|TD)_\w+", code)) - words):
            yield f"`{code}` is in no header"


def classes(annotations):
    """The members of each annotated class, inherited ones too."""
    members, variables = {}, {}
    for line in annotations.splitlines():
        if match := re.match(r"---@class (?:\(exact\) )?([\w.]+)(?:: (.*))?", line):
            latest = members[match[1]] = {name for parent in re.findall(r"[\w.]+", match[2] or "")
                                          for name in members.get(parent, ())}
        elif match := re.match(r"---@field (\w+)", line):
            latest.add(match[1])
        elif match := re.match(r"local (\w+)", line):
            variables[match[1]] = latest
        elif match := re.match(r"function (\w+)[.:](\w+)", line):
            variables[match[1]].add(match[2])
    return members


def lua_faults(page, annotations, modules):
    """`modules` gives the class of each variable by which the page names a module."""
    members, code = classes(annotations), " ".join(code_of(page))
    written = set(re.findall(r"\w+", code))
    for name, own in members.items():
        yield from (f"{member} of {name} is missing" for member in sorted(own - written))
    for variable, name in modules.items():
        used = set(re.findall(rf"(?<![\w./]){re.escape(variable)}\.(\w+)", code))
        yield from (f"{variable}.{member} does not exist" for member in sorted(used - members[name]))

    # What heads a row, and any method, is a name of the API; or one of its strings, such as an event.
    known = set(re.findall(r'"(\w+)"', annotations)).union(*members.values())
    heads = [each for cell in re.findall(r"^\| (.*?) \|", page, re.M) for each in code_of(cell)]
    names = [match[1] for each in heads if (match := re.match(r"(?:[\w.]*[.:])?(\w+)", each))]
    names += re.findall(r":(\w+) ?[({]", code)
    yield from (f"{name} does not exist" for name in names if name not in known)


def app_faults(page):
    modules = {"app": "tandem", "app.json": "tandem.json", "app.log": "tandem.log", "sync": "tandem.sync"}
    return list(lua_faults(page, read(*APP_TYPES), modules))


def test_the_c_reference_has_every_name_of_the_headers_with_its_parameters():
    assert list(c_faults(read("docs/c-api.md"))) == []


def test_the_lua_reference_has_every_annotated_name_and_no_other():
    assert app_faults(read("docs/lua-api.md")) == []


def test_the_page_on_testing_has_every_annotated_name_and_no_other():
    assert list(lua_faults(read("docs/testing.md"), read(TEST_TYPES), {"t": "tandem.test"})) == []


def test_the_annotations_of_tandem_test_name_what_the_kit_has():
    def source(name):
        return read(f"server/kit/lua/{name}.lua")

    def keys(text, table):
        return set(re.findall(r"(\w+) = ", re.search(rf"{table} = {{(.*?)}}", text, re.S)[1]))

    def methods(name, variable):
        return set(re.findall(rf"^function {variable}[.:](\w+)", source(name), re.M))

    def fields(name, start):
        return set(re.search(rf'{re.escape(start)}"(.*?)"', source(name))[1].split())

    content = methods("http", "http.Content")
    message = methods("phone", "Message") | fields("phone", "FIELDS = ")
    assert {name.removeprefix("tandem.test."): own for name, own in classes(read(TEST_TYPES)).items()} == {
        "tandem.test": keys(source("runner"), "local t") | methods("runner", "t"),
        "Content": content | {"body", "content_type"},
        "Message": message,
        "Request": message | methods("phone", "Request") | fields("phone", '"request", FIELDS .. '),
        "Phone": methods("phone", "Phone") | fields("phone", '"phone", '),
        "Browser": methods("browser", "Browser"),
        "HttpRequest": methods("browser", "Request"),
        "HttpResponse": content | fields("browser", '"response", '),
        "Stream": methods("browser", "Stream"),
        "Event": fields("browser", '"server-sent event", '),
        "Fetch": content | methods("fetch", "Fetch") | fields("fetch", '"fetch", '),
        "UserOptions": keys(source("world"), "USER_OPTIONS"),
        "HttpOptions": keys(source("http"), "OPTIONS"),
        **{f"{name}Options": keys(source("phone"), f"{name.upper()}_OPTIONS")
           for name in ("Phone", "Message", "Request", "Reply")}}


def test_every_class_list_of_options_and_module_of_the_binding_is_held_against_its_annotations():
    binding, comparison = read(*ROOT.glob("server/lua/*.c")), read("tests/sim/lua_types_test.c")
    names = re.findall(r"^const struct td_lua_(?:class|option) (\w+)", binding, re.M)
    names += re.findall(r'{"(tandem\.\w+)", "', binding)
    assert {name for name in names if not re.search(rf"\b{name}\b", comparison)} == {"td_lua_data"}  # any table


def test_the_annotations_and_the_reference_have_every_event():
    events = set(re.findall(r'\[TD_EVENT_\w+\] = "(\w+)"', read("server/app/registration.c")))
    alias = re.search(r"@alias tandem.EventName(.*?)\n\n", read(*APP_TYPES), re.S)[1]
    assert set(re.findall(r'"(\w+)"', alias)) == events <= set(code_of(read("docs/lua-api.md")))


def test_a_wrong_reference_is_noticed():
    c, lua = read("docs/c-api.md"), read("docs/lua-api.md")
    assert len(list(c_faults(c.replace("td_reply(request, status, ", "td_reply(status, request, ")))) == 2
    assert list(c_faults(c + "`td_gone`")) == ["`td_gone` is in no header"]
    assert app_faults(lua.replace("set_chain", "set_chains")) == ["set_chain of tandem.Message is missing",
                                                                  *["set_chains does not exist"] * 2]
    assert app_faults(lua + "`app.status`") == ["app.status does not exist"]
