"""Writes the reference pages that are made from the code: `python -m tests.docs.generate`."""

import ast
import enum
import inspect
import itertools
import re
import textwrap
from collections import defaultdict
from functools import cache
from pathlib import Path

import typer

import pswsoap
import pswsoap.testing
from pswsoap.cli import app
from pswsoap.settings import AccountSettings

DOCS = Path(__file__).parents[2] / "docs"
PUBLIC = {
    name: getattr(module, name) for module in (pswsoap, pswsoap.testing) for name in module.__all__
}
# A name belongs to the first chapter that has its module, or a package above that.
CHAPTERS = {
    "Clients": ("client", "settings", "model.results"),
    "Messages": ("model.messages", "model.smart", "model.archive", "model.text"),
    "Receiving": ("endpoints", "model.events", "limits"),
    "Errors": ("errors",),
    "In pswsoap.testing": ("simulator",),
}
UNDESCRIBED = "(no description)"
_WIDTH = 100


def commands(group=None, path=()):
    """Each command, by the words that call it."""
    for name, command in getattr(group or typer.main.get_command(app), "commands", {}).items():
        yield " ".join((*path, name)), command
        yield from commands(command, (*path, name))


def options_page():
    everything = dict(sorted(commands()))
    plain = [name for name, each in everything.items() if "--json" not in _flags(each)]
    yield f"Every command takes `--json`, except {', '.join(map(_link, plain))}."
    homes = {}
    for name, command in everything.items():
        yield f"## {name}"
        yield inspect.cleandoc(command.help or UNDESCRIBED)
        options = [each for each in command.params if not {"--config", "--json"} & {*each.opts}]
        rows, repeats = _once(name, dict(map(_option_row, options)), homes)
        if rows:
            yield "\n".join(["| Option | Meaning |", "|---|---|", *rows])
        if repeats:
            yield repeats


def _flags(command):
    return [flag for option in command.params for flag in option.opts]


def _once(owner, lines, homes):
    """Split named lines into the new ones, and a sentence that links to where the rest stand."""
    names = defaultdict(list)
    for name, line in lines.items():
        names[homes.setdefault(line, owner)].append(name)
    new = [lines[name] for name in names.pop(owner, [])]
    return new, " ".join(f"As for {_link(home)}: {', '.join(names[home])}." for home in names)


def _option_row(option):
    """Give the option's name, and its row."""
    if option.param_type_name == "argument":
        name = usage = option.metavar or option.name.upper()
    else:
        name, value = option.opts[0], "" if option.is_flag else option.metavar or "VALUE"
        usage = f"{', '.join([*option.opts, *option.secondary_opts])} {value}".strip()
    default = " On by default." if option.default is True else ""
    cells = f"`{usage}`", (option.help or UNDESCRIBED) + default
    return f"`{name}`", "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def api_page():
    chapters = {title: [] for title in CHAPTERS}
    for name, thing in sorted(PUBLIC.items(), key=lambda item: _place(item[1])):
        chapters[_chapter(thing)].append(name)
    yield "\n".join(
        f"- **{title}:** {', '.join(map(_link, names))}" for title, names in chapters.items()
    )
    homes = {}
    for title, names in chapters.items():
        yield f"## {title}"
        for name in names:
            yield f"### {name}"
            yield from filter(None, _entry(PUBLIC[name], homes))


def _place(thing):
    """The chapter, the module's place in it, and the order within that module."""
    homes = [f"pswsoap.{home}" for home in itertools.chain(*CHAPTERS.values())]
    home = next(each for each in homes if thing.__module__.startswith(each))
    is_front_door = thing.__name__ in ("Client", "Simulator")
    return homes.index(home), not is_front_door, thing.__module__, inspect.getsourcelines(thing)[1]


def _chapter(thing):
    module = thing.__module__.removeprefix("pswsoap.")
    return next(title for title, homes in CHAPTERS.items() if module.startswith(homes))


def _link(name):
    return f"[`{name}`](#{name.lower().replace(' ', '-')})"


@cache
def _node(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def _entry(thing, homes):
    node = _node(thing)
    if signature := _signature(thing):
        yield f"```pyi\n{_wrapped(_spaced(signature))}\n```"
    yield ast.get_docstring(node) or UNDESCRIBED
    if inspect.isclass(thing) and not issubclass(thing, AccountSettings):
        if base := _public_base(thing):
            yield f"Extends {_link(base.__name__)}."
        members, repeats = _once(thing.__name__, dict(_members(thing)), homes)
        yield "\n".join(members)
        yield repeats


def _spaced(signature):
    return re.sub(r"(?<=\S)=(?=\S)", " = ", signature)


def _wrapped(signature):
    """Broken only between arguments."""
    glued = re.sub(r"(?<!,) ", "\0", signature)
    return textwrap.fill(glued, _WIDTH, subsequent_indent="    ").replace("\0", " ")


def _public_base(cls):
    return next((base for base in cls.__mro__[1:] if base in PUBLIC.values()), None)


def _statements(cls):
    """Those of the class and its internal bases. A public base has an entry of its own."""
    own = itertools.takewhile(lambda each: each is not _public_base(cls), cls.__mro__)
    ours = [each for each in own if each.__module__.startswith("pswsoap")]
    return [statement for each in ours for statement in _node(each).body]


def _signature(thing):
    if inspect.isfunction(thing):
        return _call(_node(thing))
    if issubclass(thing, AccountSettings):  # the settings page has its keys
        return f"{thing.__name__}(**settings)"
    for statement in _statements(thing):
        if getattr(statement, "name", None) == "__init__":
            return f"{thing.__name__}({_arguments(statement)})"
    if not issubclass(thing, Exception | enum.Enum):
        return f"{thing.__name__}({', '.join(_fields(thing))})"
    return None


def _fields(cls):
    """The arguments of a dataclass. The keywords that a public base explains become `**common`."""
    base = _public_base(cls)
    common = inspect.signature(base).parameters if base else {}
    statements = [*_statements(cls), *(_statements(base) if base else ())]
    types = {s.target.id: s.annotation for s in statements if isinstance(s, ast.AnnAssign)}
    parameters = inspect.signature(cls).parameters.values()
    positional = [each for each in parameters if each.kind is not each.KEYWORD_ONLY]
    keywords = [each for each in parameters if each not in positional and each.name not in common]
    yield from (_field(each, types[each.name]) for each in positional)
    yield from ["*"] if keywords else []
    yield from (_field(each, types[each.name]) for each in keywords)
    yield from ["**common"] if base else []


def _field(parameter, annotation):
    kind = re.sub(r"InitVar\[(.*)\]", r"\1", ast.unparse(annotation))
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return f"{parameter.name}: {kind}{default.replace('<factory>', '...')}"


def _arguments(function):
    return re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(function.args))


def _call(function):
    prefix = "async " if isinstance(function, ast.AsyncFunctionDef) else ""
    return f"{prefix}{function.name}({_arguments(function)}) -> {ast.unparse(function.returns)}"


def _members(cls):
    seen = set(dir(_public_base(cls)))
    for statement, following in itertools.pairwise([*_statements(cls), None]):
        name, shown, words = _member(cls, statement, following)
        if name and not name.startswith("_") and name not in seen:
            seen.add(name)
            yield f"`{name}`", f"- `{_spaced(shown)}`<br>{' '.join(words.split())}"


def _member(cls, statement, following):
    """A method, a property, a value of an enum, or a field that has a docstring."""
    match statement, following:
        case (ast.FunctionDef(name=name) | ast.AsyncFunctionDef(name=name), _):
            return name, _method(cls, statement), ast.get_docstring(statement) or UNDESCRIBED
        case (ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=words))):
            return name, name, words
        case (ast.Assign(targets=[ast.Name(id=name)]), _) if issubclass(cls, enum.Enum):
            words = following.value.value if isinstance(following, ast.Expr) else UNDESCRIBED
            return name, ast.unparse(statement), words
    return None, None, None


def _method(cls, function):
    decorators = " ".join(map(ast.unparse, function.decorator_list))
    if "property" in decorators:
        return f"{function.name}: {ast.unparse(function.returns)}"
    return f"{cls.__name__}.{_call(function)}" if "classmethod" in decorators else _call(function)


PAGES = {"reference/options.md": options_page, "reference/python-api.md": api_page}


def current(name):
    """The page's own opening, and then what the code says."""
    opening, mark, _ = (DOCS / name).read_text("utf-8").partition("-->")
    return "\n\n".join([opening + mark, *PAGES[name]()]) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        (DOCS / page).write_text(current(page), "utf-8")
