"""The few pieces of XML that every answer is made of."""

from xml.sax.saxutils import escape

from pswsoap.adapters import soap
from pswsoap.model.text import UNSENDABLE

CONTENT_TYPES = {
    soap.SOAP_11: "text/xml; charset=utf-8",
    soap.SOAP_12: "application/soap+xml; charset=utf-8",
}


def write_text(words: str) -> str:
    is_plain = words.replace("-", "").isalnum()  # as codes and references are
    return words if is_plain else escape(UNSENDABLE.sub("?", words), {"\r": "&#13;"})


def write_envelope(version: str, content: str, blocks: str = "") -> bytes:
    header = f"<soap:Header>{blocks}</soap:Header>" if blocks else ""
    return (
        f'<?xml version="1.0" encoding="utf-8"?><soap:Envelope xmlns:soap="{version}">'
        f"{header}<soap:Body>{content}</soap:Body></soap:Envelope>"
    ).encode()
