"""Reading a posted form, which may bring a file."""

from typing import NamedTuple
from urllib.parse import parse_qsl

from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from pswsoap.adapters.reader import mime
from pswsoap.errors import UnreadableInput
from pswsoap.limits import MIB

_FORM_BYTES = 64 * 1024
UPLOAD_BYTES = 8 * MIB


class Form(NamedTuple):
    fields: QueryParams
    uploads: dict[str, bytes]


async def read(request: Request) -> Form:
    content_type = request.headers.get("content-type", "")
    if not mime.is_multipart(content_type):
        body = await _body(request, _FORM_BYTES)
        return Form(QueryParams(parse_qsl(body.decode(errors="replace"))), {})
    try:
        return _from_parts(mime.split(await _body(request, UPLOAD_BYTES), content_type))
    except UnreadableInput as error:
        raise HTTPException(400, f"The form cannot be read: {error}.") from None


def _from_parts(parts: list[mime.MimePart]) -> Form:
    fields, uploads = [], {}
    for part in parts:
        disposition = part.headers.get("content-disposition", "")
        name = mime.parameter(disposition, "name") or ""
        if "filename=" in disposition:
            uploads[name] = part.body
        else:
            fields.append((name, part.body[:_FORM_BYTES].decode(errors="replace")))
    return Form(QueryParams(fields), uploads)


async def _body(request: Request, most: int) -> bytes:
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > most:
                raise HTTPException(413, f"A form may hold at most {most} bytes.")
    except ClientDisconnect:
        raise HTTPException(400, "The connection closed within the form.") from None
    return bytes(body)
