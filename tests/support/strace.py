"""The system calls of a command and its children, in the order that strace saw them."""

import ast
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

_LINE = re.compile(r"(\d+) +(?:<\.\.\. \w+ resumed>|(\w+)\()(.*)")
_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_TARGET = re.compile(r"\d+<(.*?)>(?=[,) ]|$)")


@dataclass
class Call:
    thread: int
    name: str
    text: str
    """The arguments and the result."""
    began: int
    ended: float = float("inf")
    """Both are line numbers."""

    @property
    def target(self):
        """The file or socket of the first argument."""
        found = _TARGET.match(self.text)
        return found[1] if found else ""

    @cached_property
    def data(self):
        """The bytes of its string arguments."""
        return b"".join(ast.literal_eval(f"b{each}") for each in _STRING.findall(self.text))

    @property
    def succeeded(self):
        return bool(re.search(r"\) += \d+[^=]*$", self.text[-300:]))


def command(names):
    """What to put before a command to trace these calls. The command keeps its process id."""
    flags = ["-D", "-f", "-q", "-yy", "--seccomp-bpf", "-s", "70000", "-o", "strace.out"]
    return ["strace", *flags, "-e", f"trace={names}"]


def has_ended(pid):
    return re.search(rf"^{pid} +\+\+\+ exited", Path("strace.out").read_text(), re.MULTILINE)


def calls():
    found, unfinished = [], {}
    for number, line in enumerate(Path("strace.out").read_text().splitlines()):
        if parts := _LINE.match(line):
            thread, name, text = parts.groups()
            if name:
                found.append(Call(int(thread), name, "", number))
                unfinished[thread] = found[-1]
            unfinished[thread].text += text.removesuffix(" <unfinished ...>")
            if not text.endswith(" <unfinished ...>"):
                unfinished.pop(thread).ended = number
    return found
