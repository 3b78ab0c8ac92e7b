"""The one way in which bytes from a peer become a document or a form."""

from pswsoap.adapters.reader.document import Document, Element, Fields, name_of, read_document
from pswsoap.adapters.reader.forms import FormData, read_form
from pswsoap.adapters.reader.framing import Frame

__all__ = [
    "Document",
    "Element",
    "Fields",
    "FormData",
    "Frame",
    "name_of",
    "read_document",
    "read_form",
]
