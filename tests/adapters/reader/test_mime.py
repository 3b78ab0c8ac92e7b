import base64
from email.message import EmailMessage
from email.policy import SMTP

import pytest

from pswsoap.adapters.reader import read_document
from pswsoap.adapters.reader.mime import read_base64
from pswsoap.errors import UnreadableInput
from tests.adapters.reader.samples import INCLUDE, MTOM, mtom

DATA = b"\r\n--uuid:\r\n" + bytes(range(256)) + b"\r\n\r"


def data_in(body, content_type=MTOM):
    document = read_document(body, content_type)
    return base64.b64decode(document.fields(document.root).word("DATA"))


@pytest.mark.parametrize(
    "element",
    [
        f"<Data>{INCLUDE}</Data>",
        f"<Data>\n  {INCLUDE}\n</Data>",
        '<Data href="cid:a@x"/>',
        "<Data>cid:a@x</Data>",
        "<Data>\n cid:a@x\n</Data>",
    ],
)
def test_an_attachment_keeps_every_byte_however_it_is_pointed_to(element):
    assert data_in(mtom(f"<m>{element}</m>".encode(), ("a@x", DATA))) == DATA


@pytest.mark.parametrize("encoding", ["base64", "quoted-printable"])
def test_a_package_from_the_email_module_is_read_with_its_root_last(encoding):
    package = EmailMessage(SMTP)
    package.add_related(DATA, "application", "zip", cid="<a@x>", cte=encoding)
    package.add_related(f"<m><Data>{INCLUDE}</Data></m>", "xml", cid="<root@x>")
    package.set_param("start", "<root@x>")
    body = package.as_bytes().partition(b"\r\n\r\n")[2]
    assert data_in(body, package["Content-Type"]) == DATA


def test_bare_line_feeds_around_the_parts_take_nothing_from_them():
    body = b"--b\n\n<m><Data>cid:a</Data></m>\n--b\ncontent-id: a\n\nends with\r\n--b--"
    assert data_in(body, "Multipart/Related;boundary=b") == b"ends with\r"


POINTER = f"<m><Data>{INCLUDE}</Data></m>".encode()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (mtom(POINTER), "'cid:a%40x' is not in the request"),
        (
            mtom(b"<m><Data/></m>", ("a@x", DATA)),
            "nothing .* points to the part 'a@x'",
        ),
        (mtom(POINTER, ("a@x", b"1"), ("a@x", b"2")), "a Content-ID of its own"),
        (mtom(POINTER, ("a@x", DATA))[:-20], "closing boundary"),
        (mtom(POINTER.replace(b"<Data>", b"<Data>QUJD"), ("a@x", DATA)), "holds elements"),
    ],
    ids=["missing", "unused", "twice", "cut", "mixed"],
)
def test_a_package_that_would_lose_something_is_refused(body, cause):
    with pytest.raises(UnreadableInput, match=cause):
        data_in(body)


@pytest.mark.parametrize("text", ["+/8=", "-_8", " +/\r\n8=\n"])
def test_base64_is_read_in_either_alphabet_with_or_without_padding(text):
    assert read_base64(text, "it") == b"\xfb\xff"


@pytest.mark.parametrize("text", ["QQ==QQ==", "QU*D", "QUJDå", "Q"])
def test_damaged_base64_is_refused_and_not_skipped(text):
    with pytest.raises(UnreadableInput, match="it is not base64"):
        read_base64(text, "it")
