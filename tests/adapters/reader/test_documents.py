import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from lxml import etree

from pswsoap import limits
from pswsoap.adapters.reader import read_document
from pswsoap.errors import UnreadableInput
from tests.adapters.reader.samples import XSI


def fields_of(xml):
    document = read_document(xml.encode())
    return document.fields(document.root)


def read(content, prolog=""):
    document = read_document(f'{prolog}<m xmlns:xsi="{XSI}">{content}</m>'.encode())
    fields = document.fields(document.root)
    fields.insist_on(["TEXT"])
    return fields["TEXT"], document.repairs


LEGAL = {
    '<Text xsi:nil="false">hei</Text>': "hei",
    '<Text xsi:nil="true">hei</Text>': "hei",
    '<Text xsi:nil="true"/>': "",
    '<a:text xmlns:a="urn:a" xsi:type="a:string">hei</a:text>': "hei",
    "<Text> to\n linjer\t</Text>": " to\n linjer\t",
    "<Text> </Text>": " ",
    "<Text>a&#13;&#10;b</Text>": "a\r\nb",
    "<Text><![CDATA[<b> &amp; ]]]]><![CDATA[>]]></Text>": "<b> &amp; ]]>",
    "<Text>h<![CDATA[e]]>i</Text>": "hei",
    "<Text><!-- & -->h<!-- < -->e<?php x ?>i</Text>": "hei",
    "<Text>&lt;&amp;amp;&quot;&apos;&gt;</Text>": "<&amp;\"'>",
    "<Text>&#229;&#xE5;&#x0000000000e5;&#00000000000229;&#x1F600;</Text>": "åååå😀",
    "<Text>\ufdd041;&#xFDD0;42;</Text>": "\ufdd041;\ufdd042;",
    "<Text>hei</Text><Text>hei</Text><Text/>": "hei",
    "<Odd><a/></Odd><Odd>1</Odd><Odd href='#no'/><Text>hei</Text>": "hei",
    "<Text href='#a'/><multiRef id='a'>hei</multiRef>": "hei",
    "<Text href='#a'>\n</Text><multiRef id='a'>hei</multiRef>": "hei",
}


@pytest.mark.parametrize(("content", "text"), LEGAL.items())
def test_every_legal_spelling_of_a_text_needs_no_repair(content, text):
    assert read(content) == (text, [])


@pytest.mark.parametrize(("content", "text"), LEGAL.items())
def test_mending_one_field_alters_no_other(content, text):
    assert read(f"{content}<Other>&#x1B; &</Other>")[0] == text


@pytest.mark.parametrize(
    ("written", "text", "repair"),
    [
        ("a&#x1B;b", "a\x1bb", "forbids"),
        ("a\x0bb\0c", "a\x0bb\0c", "forbids"),
        ("<![CDATA[\x1b&#x1B;]]>", "\x1b&#x1B;", "forbids"),
        ("&#55357;&#56832;&#xD83D;&#xDE00;", "😀😀", "forbids"),
        ("&#xD83D;!", "\ud83d!", "forbids"),
        ("&#x110000;&#99999999999999;&#00;", "\uffff\uffff\0", "forbids"),
        ("Tom & Kari, R&D; a&b", "Tom & Kari, R&D; a&b", "a bare &"),
        ("1 < 2 <3", "1 < 2 <3", "a bare <"),
        ("a]]>b", "a]]>b", "a bare ]]>"),
        ("bl&aring;b&aelig;r", "blåbær", "HTML entity"),
    ],
)
def test_illegal_spellings_are_read_and_noted(written, text, repair):
    found, repairs = read(f"<Text>{written}</Text>")
    assert found == text
    assert repair in " ".join(repairs)


def test_a_prefix_that_was_never_declared_is_repaired():
    document = read_document(b'<a:m><b:Text xsi:nil="false">hei</b:Text></a:m>')
    assert document.fields(document.root) == {"TEXT": "hei"}
    assert document.repairs == ["a namespace prefix was not declared"]


@pytest.mark.parametrize(
    "prolog",
    [
        "\r\n \t<?xml version='1.0'?>",
        "\ufeff\ufeff<?xml version='1.1'?><?xml version='1.0'?><!-- <m> -->",
        "<!doctype m [<!ATTLIST m a CDATA \"]>\"><!-- it's ] --><?note it's ?>]>",
    ],
)
def test_nothing_before_the_root_matters(prolog):
    assert read("<Text>hei</Text>", prolog) == ("hei", [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<Text>a</Text><Text>b</Text>", "TEXT is given twice"),
        ("<Text>a<b>c</b></Text>", "TEXT holds elements"),
        ("<Text href='#gone'/>", "'#gone' points to no value"),
        ("<Text href='#a'/><x id='a' href='#b'/><y id='b'>hei</y>", "'#a' points to no value"),
        ("<Text href='cid:gone'/>", "'cid:gone' is not in the request"),
    ],
)
def test_a_value_with_no_single_meaning_is_refused_by_name(content, cause):
    with pytest.raises(UnreadableInput, match=cause):
        read(content)


def test_a_structure_given_twice_is_refused_only_when_it_is_read():
    fields = fields_of("<m><Pos><a/></Pos><Pos><b/></Pos><Meta><c/></Meta></m>")
    assert fields.nested.get("META") is not None
    with pytest.raises(UnreadableInput, match="POS is given twice"):
        fields.nested.get("POS")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (" \r\n", "the body is empty"),
        ('{"text": "hei"}', "the body is JSON"),
        ("TXT=hei", "the body is plain text"),
        ("<!DOCTYPE m [", "the DOCTYPE never ends"),
        ("<!DOCTYPE m><!DOCTYPE m><m/>", "more than one DOCTYPE"),
        ("<m/><m/>", "line 1, column 5: document end"),
        ("<?xml version='1.0'?><m/><m/>", "line 1, column 26: document end"),
        ("<?xml version='1.0'?>\n<m>\n<depth></m>", "line 3, column 12: tag name mismatch"),
        ("<m><Text>cut sho", "tag not finished"),
    ],
)
def test_what_is_not_a_document_is_refused_with_the_cause(body, cause):
    with pytest.raises(UnreadableInput, match=cause):
        fields_of(body)


def test_a_syntax_error_does_not_quote_a_password():
    with pytest.raises(UnreadableInput) as caught:
        fields_of("<SESSION><PW>a<hunter2></PW></SESSION>")
    assert "hunter2" not in str(caught.value)


def test_the_repr_of_fields_shows_no_password():
    assert repr(fields_of("<SESSION><PW>hunter2</PW></SESSION>")) == "Fields(PW)"


@pytest.mark.parametrize("comments", [0, limits.XML_MARKS // 2])
@pytest.mark.parametrize("use", ["<Text>&word;</Text>", "<Text a='&word;'/>"])
def test_a_declared_entity_is_not_expanded(comments, use):
    prolog = "<!----> " * comments + '<!DOCTYPE m [<!ENTITY word "hei">]>'
    with pytest.raises(UnreadableInput, match="the entity 'word' is not expanded"):
        read(use, prolog)


def test_a_doctype_is_accepted_and_nothing_that_it_names_is_fetched(tmp_path):
    (tmp_path / "a.dtd").write_text('<!ENTITY word "from the file">')
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/a.dtd"
        for prolog in (
            f'<!DOCTYPE m SYSTEM "{url}">',
            f'<!DOCTYPE m [<!ENTITY % outer SYSTEM "{url}"> %outer;]>',
            f'<?xml-stylesheet href="{url}"?>',
        ):
            assert read("<Text>hei</Text>", prolog) == ("hei", [])
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    local = f'<!DOCTYPE m SYSTEM "{(tmp_path / "a.dtd").as_uri()}">'
    assert read("<Text>&word;</Text>", local)[0] == "&word;"


def test_made_up_names_do_not_pile_up_in_lxml():
    def parse_new_names(start):
        names = "".join(f"<n{start}_{n}{'x' * 1000}/>" for n in range(1000))
        assert len(fields_of(f"<m>{names}</m>")) == 1000

    with ThreadPoolExecutor(1) as thread:
        list(thread.map(parse_new_names, range(5)))
        kept = thread.submit(etree.memory_debugger.dict_size).result()
        list(thread.map(parse_new_names, range(5, 8)))
        assert thread.submit(etree.memory_debugger.dict_size).result() == kept


@pytest.mark.parametrize("beside", ["", "<b></b>" * 100], ids=["fewest end tags", "many"])
def test_the_limit_on_depth_is_exact_however_few_end_tags_there_are(beside):
    def nested(depth):
        return f"{'<a>' * (depth - 1)}<a/>{beside}{'</a>' * (depth - 1)}".encode()

    assert read_document(nested(limits.XML_DEPTH)).root.tag == "a"
    with pytest.raises(UnreadableInput, match="nests deeper"):
        read_document(nested(limits.XML_DEPTH + 1))
