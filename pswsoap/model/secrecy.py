"""Blanking a secret message's content, for wherever it must not be seen."""

import dataclasses
import re

from pswsoap.model.messages import OPTION_DEFAULTS, Message, Sms, with_options
from pswsoap.model.text import DOUBLE, measure

_MASK = "*"
_DOUBLE_MASK = {"gsm": "~", "unicode": "🔒"}
_WITH_DIGIT = re.compile(r"\w*\d\w*")
_LEAST_QUOTE = 12  # characters


def masked(message: Message) -> Message:
    """Return the message with its content blanked. An SMS keeps its length, encoding and parts."""
    if isinstance(message, Sms):
        return with_options(message, text=_blank(message), unicode=message.encoding == "unicode")
    content = _content(message).items()
    return with_options(
        message, **{k: _MASK * 3 if isinstance(v, str) else b"" for k, v in content}
    )


def _blank(sms: Sms) -> str:
    """Blank a text. Characters of two units stay as wide, as they decide where it is split."""
    size = measure(sms.text, unicode=sms.unicode, extension=sms.gsm_extension)
    if size.parts == 1:
        return _MASK * size.units
    stretches = DOUBLE[size.encoding].split(sms.text)
    return _DOUBLE_MASK[size.encoding].join(_MASK * len(each) for each in stretches)


def without_quotes(words: str, message: Message) -> str:
    """Blank, in a peer's words, the message's codes and any longer stretch of its content."""
    if words in ("", "OK"):
        return words
    hidden = [False] * len(words)
    for text in (each for each in _content(message).values() if isinstance(each, str)):
        size = min(len(text), _LEAST_QUOTE)
        stretches = (text[at : at + size] for at in range(len(text) - size + 1))
        for piece in {*_WITH_DIGIT.findall(text), *stretches}:
            if piece in words:
                for found in re.finditer(re.escape(piece), words):
                    hidden[found.start() : found.end()] = [True] * len(piece)
    return "".join(
        _MASK if is_hidden else each for each, is_hidden in zip(words, hidden, strict=True)
    )


def _content(message: Message) -> dict[str, str | bytes]:
    names = {field.name for field in dataclasses.fields(message)} - {"to", *OPTION_DEFAULTS}
    values = {name: getattr(message, name) for name in names}
    return {
        name: value for name, value in values.items() if value and isinstance(value, str | bytes)
    }
