"""The SOAP Header: which blocks are meant for us, and which of those we understand."""

from pswsoap.adapters.reader import Document

_ADDRESSING = (
    "http://www.w3.org/2005/08/addressing",
    "http://schemas.xmlsoap.org/ws/2004/08/addressing",
)
# The blocks whose text a handler finds in `Request.soap_headers`, and the name that each has there.
_FOR_HANDLERS = {
    "{urn:pswsoap}IdempotencyKey": "IdempotencyKey",
    **{f"{{{namespace}}}MessageID": "MessageID" for namespace in _ADDRESSING},
}


def values_in(document: Document) -> dict[str, str]:
    blocks = document.children(document.child(document.root, "HEADER"))
    return {
        name: (block.text or "").strip()
        for block in blocks
        if (name := _FOR_HANDLERS.get(str(block.tag)))
    }
