"""The help and the console use the glossary's words."""

import re
from pathlib import Path

import pswsoap.console
from tests.docs import generate

TEMPLATES = Path(pswsoap.console.__file__).parent / "templates"
OLD_WORDS = re.compile(
    r"\b(logons?|log(s|ged)? on|receivers?|held|resting|caps?|mend(ed)?|turned away|digest"
    r"|unicode|give(n)? up|mobile operator)\b",
    re.IGNORECASE,
)
CODE = re.compile(r"\{\{.*?\}\}|\{%.*?%\}|\{#.*?#\}", re.DOTALL)


def prose(template):
    """A template without its code, but with the labels and sentences that the code quotes."""
    literals = re.findall(r'"([^"]*)"', " ".join(CODE.findall(template)))
    return "\n".join([CODE.sub(" ", template), *(each for each in literals if not is_name(each))])


def is_name(literal):
    return re.fullmatch(r"[a-z_.]*", literal)


def test_the_help_has_none_of_the_old_words():
    assert OLD_WORDS.findall("\n".join(generate.options_page())) == []


def test_the_console_has_none_of_the_old_words():
    pages = {path.name: prose(path.read_text("utf-8")) for path in TEMPLATES.glob("*.html")}
    assert "Sender ID" in pages["new_list.html"]
    assert [(name, old[0]) for name in pages for old in OLD_WORDS.finditer(pages[name])] == []
