"""The reference says all that the code has, and nothing else."""

import re
import tomllib

import pytest
import requests

from pswsoap import DeliveryReport, limits
from pswsoap.console.routes import ROUTES
from pswsoap.model import events
from pswsoap.service import handlers
from pswsoap.settings import Settings
from tests.docs import generate
from tests.docs.generate import DOCS
from tests.support.commands import invoke
from tests.support.harness import Relay

COMMANDS = dict(generate.commands())
SCHEMA = Settings.model_json_schema()


def sections(page):
    parts = re.split(r"^#+ (.*)\n", (DOCS / page).read_text("utf-8"), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def rows(text, heading):
    """The cells of the tables whose first column has this heading."""
    tables = re.findall(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", text, re.M)
    lines = "".join(tables).splitlines()
    return [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines]


def named(page, heading):
    """Each name in the first column of a page's tables, with the rest of its row."""
    found = rows((DOCS / page).read_text("utf-8"), heading)
    return [(name, rest) for first, *rest in found for name in spans(first)]


def spans(text):
    return re.findall(r"`([^`]+)`", text)


@pytest.mark.parametrize("page", generate.PAGES)
def test_a_generated_page_is_current_and_complete(page):
    text = generate.current(page)
    assert (DOCS / page).read_text("utf-8") == text, "run python -m tests.docs.generate"
    assert re.findall(rf".*\n*.*{re.escape(generate.UNDESCRIBED)}", text) == []


def tables_of_settings(schema=SCHEMA, path=()):
    """Each table of the settings file by its dotted name, with the schemas of its keys."""
    for key, field in schema["properties"].items():
        if reference := re.search(r"#/\$defs/(\w+)", str(field)):
            table = SCHEMA["$defs"][reference[1]]
            name = (*path, key, "NAME") if "additionalProperties" in field else (*path, key)
            if key == "partners":
                table = without_rules(table)
            if key == "accounts":
                table = only_mylinks()
            yield ".".join(name), table["properties"]
            yield from tables_of_settings(table, name)


def without_rules(table):
    """A partner has the keys of `[rules]` too, and the page lists them once."""
    rules = SCHEMA["$defs"]["RuleSettings"]["properties"]
    return {"properties": {k: v for k, v in table["properties"].items() if k not in rules}}


def only_mylinks():
    """An account has the keys of `[gateway]`, and the page lists where MyLINK's differ."""
    gateway, mylink = (SCHEMA["$defs"][f"{n}Settings"]["properties"] for n in ("Gateway", "MyLink"))
    return {"properties": {k: v for k, v in mylink.items() if v != gateway.get(k)}}


SETTINGS = dict(tables_of_settings())


def documented_defaults(text):
    return {key: default for keys, default, _ in rows(text, "Key") for key in spans(keys)}


def test_the_tables_of_settings_are_those_of_the_code():
    documented = [
        name for name, text in sections("reference/settings.md").items() if rows(text, "Key")
    ]
    assert sorted(documented) == sorted(SETTINGS)


@pytest.mark.parametrize("table", SETTINGS)
def test_a_table_of_settings_has_its_keys_and_their_defaults(table):
    documented = documented_defaults(sections("reference/settings.md")[table])
    assert sorted(documented) == sorted(SETTINGS[table])
    shown = {
        key: tomllib.loads(f"value = {cell.strip('`')}")["value"]
        for key, cell in documented.items()
        if cell.startswith("`")
    }
    defaults = {key: field.get("default") for key, field in SETTINGS[table].items()}
    if table == "store":  # a secret, which the schema masks
        defaults["url"] = Settings.model_fields["store"].default.url.get_secret_value()
    plain = {k: v for k, v in defaults.items() if isinstance(v, int | float | str) and v != ""}
    lists = {k: v for k, v in defaults.items() if isinstance(shown.get(k), list)}
    assert shown == plain | lists


def command_in(span):
    return re.match(r"[a-z\- ]*?(?= --| \[?[A-Z]|$)", span)[0]


def test_the_commands_are_those_of_the_code():
    documented = {command_in(span) for span, _ in named("reference/commands.md", "Command")}
    runnable = {
        name
        for name, command in COMMANDS.items()
        if getattr(command, "invoke_without_command", True)
    }
    assert documented == runnable | {"--version"}


def test_the_options_in_a_commands_row_are_its_own():
    for span, (does, *_) in named("reference/commands.md", "Command"):
        if command := COMMANDS.get(command_in(span)):
            options = {name for each in command.params for name in each.opts}
            assert set(re.findall(r"--[a-z\-]+", f"{span} {does}")) <= options, span


def test_no_summary_is_cut_short_in_a_list_of_commands():
    groups = [[], *(name.split() for name, each in COMMANDS.items() if hasattr(each, "commands"))]
    pages = [invoke(*group, "--help", terminal_width=78) for group in groups]
    lines = [line for page in pages for line in page.output.split("Commands:")[1].splitlines()]
    assert [line for line in lines if line.endswith("...")] == []


def documented_paths(*, console):
    return [
        (method, path)
        for path, (methods, *_) in named("reference/http.md", "Path")
        for method in methods.split(", ")
        if path.startswith("/console") == console
    ]


def test_the_consoles_paths_are_those_of_the_code():
    pages = ROUTES
    served = [
        (page.method, "/console" + re.sub(r"\{(\w+).*?\}", lambda m: m[1].upper(), page.path))
        for page in pages
    ]
    assert sorted(documented_paths(console=True)) == sorted(served)


def test_the_services_paths_are_those_of_the_code_and_take_their_methods(mocker, simulator):
    by_path = mocker.spy(handlers, "by_path")
    account = simulator.mylink_account(callback_secret="SECRET")
    relay = Relay({"server": {"listen": "127.0.0.1:0"}, "accounts": {"name": account}})
    try:
        documented = documented_paths(console=False)
        for method, path in documented:
            answer = requests.request(method, relay.url + path.replace("QUEUE", "mo"), timeout=10)
            assert answer.status_code not in (404, 405), (method, path)
    finally:
        relay.close()
    folded = {re.sub(r"/(QUEUE|REFERENCE|SECRET).*", "/*", path).lower() for _, path in documented}
    assert folded == {each.removeprefix("/accounts/gateway") for each in by_path.call_args.args[0]}


def test_the_report_states_are_those_of_the_code():
    documented = {
        state: meaning.strip("`") for state, (_, meaning) in named("reference/statuses.md", "State")
    }
    assert documented == {state: DeliveryReport(state=state).meaning for state in documented}
    assert documented.keys() >= events._MEANINGS.keys()


@pytest.mark.parametrize(
    ("term", "page"),
    [
        ("segment", "sending"),
        ("sender ID", "sending"),
        ("E.164", "sending"),
        ("GSM-7", "sending"),
        ("UCS-2", "sending"),
        ("circuit breaker", "settings"),
        ("SMS pumping", "rules"),
        ("quiet hours", "rules"),
        ("opt-out list", "opt-outs"),
    ],
)
def test_a_search_for_the_fields_word_finds_its_page(term, page):
    assert term.lower() in (DOCS / f"reference/{page}.md").read_text("utf-8").lower()


def test_the_fixed_limits_are_those_of_the_code():
    def value(cell):
        number, _, unit = cell.replace(",", "").partition(" ")
        return int(number) * {"": 1, "KiB": 1024, "MiB": limits.MIB}[unit]

    documented = {name: value(cells[0]) for name, cells in named("reference/limits.md", "Name")}
    assert documented == {k: v for k, v in vars(limits).items() if k.isupper() and k != "MIB"}


@pytest.mark.parametrize(("heading", "folder"), [("Package", "."), ("In `store`", "store")])
def test_the_architecture_has_every_package(heading, folder):
    documented = [
        re.sub(r"\.py$|/$", "", name) for name, _ in named("explanation/architecture.md", heading)
    ]
    root = DOCS.parent / "pswsoap" / folder
    found = [*root.glob("[a-z]*.py"), *(each.parent for each in root.glob("*/__init__.py"))]
    assert sorted(documented) == sorted(each.stem for each in found)


@pytest.mark.parametrize("page", ["explanation/architecture.md", "explanation/contributing.md"])
def test_the_files_that_a_page_names_exist(page):
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", (DOCS / page).read_text("utf-8"))
    roots = [DOCS.parent / name for name in ("pswsoap", "tests", "wsdl")]
    known = [f"{each.as_posix()}/" for root in roots for each in (root, *root.rglob("*"))]
    assert paths
    assert [p for p in paths if not any(k.endswith(f"/{p.rstrip('/')}/") for k in known)] == []
