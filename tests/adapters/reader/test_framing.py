import pytest

from pswsoap.adapters.reader import Frame, read_document


def bytes_until_whole(data):
    frame = Frame("MSGLST", 10_000)
    return next((n + 1 for n in range(len(data)) if frame.feed(data[n : n + 1])), None)


@pytest.mark.parametrize(
    "document",
    [
        b"<MSGLST><MSG/></MSGLST>",
        b"<a:msglst xmlns:a='urn:a'></a:msglst\r\n>",
        b"<MSGLST />",
        b"<MSGLST><![CDATA[</MSGLST><!--]]></MSGLST>",
        b"<!-- </MSGLST><![CDATA[ --><MSGLST></MSGLST>",
        b"<MSGLST><![CDATA[" + b"</MSGLST>" * 50 + b"]]></MSGLST>",
        b"<never closed\0",
    ],
)
def test_a_document_is_whole_at_its_last_byte_and_not_before(document):
    assert bytes_until_whole(document + b"more") == len(document)


@pytest.mark.parametrize("codec", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_the_zeros_of_a_wide_encoding_do_not_end_a_document(codec):
    data = "<MSGLST>blåbær</MSGLST>".encode(codec)
    assert read_document(data[: bytes_until_whole(data)]).root.text == "blåbær"


def test_the_end_of_the_stream_ends_a_document():
    frame = Frame("MSGLST", 100)
    assert [frame.feed(b"<MSGLST>"), frame.feed(b"")] == [False, True]
    assert frame.data == b"<MSGLST>"
