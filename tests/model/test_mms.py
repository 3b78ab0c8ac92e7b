import io
import random
import struct
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from lxml import etree

from pswsoap import IncomingMms, InvalidMessage, Mms, Part, UnreadableInput
from pswsoap.errors import LimitExceeded
from tests.model import TO, refused
from tests.support import strategies

PICTURE = Part("a.png", b"\x89PNG")
SMIL = Part("show.smil", b"<smil/>")


def zipped(*entries, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(buffer, "w") as archive:
        for name, data in entries:
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return buffer.getvalue()


def contents(message):
    with zipfile.ZipFile(io.BytesIO(message.data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def written(*paths):
    for path in map(Path, paths):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(str(path).encode())
    return list(paths)


def opened(data):
    return IncomingMms(data=data).parts


def patched(data, offset, layout, value):
    """Change a field of the first entry in the central directory."""
    changed = bytearray(data)
    struct.pack_into(layout, changed, data.index(b"PK\x01\x02") + offset, value)
    return bytes(changed)


# Building


def test_paths_bytes_and_text_become_one_flat_archive():
    files = contents(Mms.from_files(TO, [*written("photos/b.jpg"), PICTURE], text="Blåbær"))
    assert files.pop("presentation.smil")
    assert files == {
        "b.jpg": b"photos/b.jpg",
        "a.png": b"\x89PNG",
        "message.txt": "Blåbær".encode(),
    }


def test_the_presentation_has_a_slide_for_each_picture_with_what_follows_it():
    names = ["a.png", "a.txt", "a.amr", "b.3gp", "c.jpg", "d.pdf"]
    message = Mms.from_files(TO, [Part(name, b"x") for name in names])
    smil = etree.fromstring(contents(message)["presentation.smil"])
    assert [[(item.tag, item.get("src")) for item in slide] for slide in smil.iter("par")] == [
        [("img", "a.png"), ("text", "a.txt"), ("audio", "a.amr")],
        [("video", "b.3gp")],
        [("img", "c.jpg"), ("ref", "d.pdf")],
    ]
    assert set(smil.xpath("//@region")) == set(smil.xpath("//region/@id"))


def test_a_presentation_that_is_given_is_the_only_one():
    assert Mms.from_files(TO, [SMIL, PICTURE]).parts == (SMIL, PICTURE)


def test_equal_parts_give_an_equal_message_at_any_time(time_machine):
    first = Mms.from_files(TO, PICTURE)
    time_machine.move_to(2_000_000_000)
    assert Mms.from_files(TO, PICTURE) == first


def test_files_get_plain_names_that_are_distinct():
    paths = written("Blåbær på øya.jpg", "один.png", "пять.png", "x/a.png", "message.txt")
    files = contents(Mms.from_files(TO, [*paths, PICTURE], text="Hei"))
    del files["presentation.smil"]
    assert {name: data.decode("utf-8", "ignore") for name, data in files.items()} == {
        "Blabaer_pa_oya.jpg": "Blåbær på øya.jpg",
        "____.png": "один.png",
        "2-____.png": "пять.png",
        "2-a.png": "x/a.png",
        "a.png": "PNG",
        "message.txt": "message.txt",
        "2-message.txt": "Hei",
    }


def test_a_file_is_not_renamed_behind_the_back_of_its_presentation():
    presentation = Part("show.smil", '<smil><img src="blå.png"/></smil>'.encode())
    with refused("files", "the SMIL refers to 'blå.png'"):
        Mms.from_files(TO, [presentation, *written("blå.png")])


def test_300_kb_of_content_is_the_most_however_well_it_packs():
    room = 300 * 1024 - len(SMIL.data)
    noise = Part("a.bin", random.Random(1).randbytes(room))
    assert Mms.from_files(TO, [SMIL, noise]).parts[1] == noise
    with refused("files", "has 307201 bytes of content"):
        Mms.from_files(TO, [SMIL, Part("a.bin", bytes(room + 1))])
    with refused("files", "300 kB"):  # the presentation that is made counts too
        Mms.from_files(TO, noise)
    Path("film.3gp").write_bytes(bytes(400_000))
    with refused("files", "film.3gp is larger than the 300 kB"):
        Mms.from_files(TO, "film.3gp")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ([], "at least one file"),
        (["missing.png"], "cannot read missing.png"),
        (["."], "cannot read ."),
        (b"\x89PNG", "paths or Parts, not bytes"),
        ([PICTURE, Part("A.PNG", b"")], "two files are named"),
        ([Part("blå.png", b"")], "must be a name of"),
        ([Part("x/a.png", b"")], "in no folder"),
        ([Part('a".png', b"")], "must be a name of"),
        ([Part("a" * 256, b"")], "must be a name of"),
        ([Part(f"{number}.txt", b"") for number in range(100)], "at most 100 files"),
    ],
)
def test_files_that_the_gateway_would_not_take_are_refused(files, words):
    with refused("files", words):
        Mms.from_files(TO, files)


def test_a_part_holds_bytes():
    with refused("files", "bytes"):
        Part("a.txt", "Hei")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\x89PNG", "not a whole, unencrypted ZIP"),
        (zipped(), "at least one file"),
        (zipped(("x/a.png", b"")), "in no folder"),
        (zipped(("a.png_/x", b"")).replace(b"png_", b"png\0"), "in no folder"),
        (zipped(("a.txt", bytes(300 * 1024 + 1))), "more than 300 kB"),
        ("UEsDBA==", "must be bytes"),
    ],
    ids=["no zip", "empty", "folder", "folder after a NUL", "too large", "text"],
)
def test_an_archive_from_elsewhere_is_held_to_the_same_rules(data, words):
    with refused("data", words):
        Mms(TO, data)


def test_a_subject_is_checked_like_other_text():
    with refused("subject", "U+0007 at position 1"):
        Mms.from_files(TO, PICTURE, subject="\a")


# Opening


@given(strategies.parts)
def test_what_is_packed_opens_into_the_same_parts(parts):
    assert list(opened(Mms.from_files(TO, parts).data)[1:]) == parts


def test_parts_know_their_type():
    parts = opened(zipped(("A.JPG", b""), ("b.smil", b""), ("c.amr", b""), ("d", b"")))
    types = ["image/jpeg", "application/smil", "audio/amr", "application/octet-stream"]
    assert [part.content_type for part in parts] == types


def test_names_are_made_safe_to_save_under_and_no_part_is_lost():
    names = {
        "../../a.png": "a.png",
        "/tmp/A.png": "2-A.png",
        "C:\\x\\a.png": "3-a.png",
        "..": "part",
        ".profile": "profile",
        "-rf": "rf",
        "NUL.txt": "_NUL.txt",
        "<b>\r\n.txt": "_b___.txt",
        "x" * 250 + ".gif": "x" * 96 + ".gif",
    }
    parts = opened(zipped(("folder/", b""), *((name, name.encode()) for name in names)))
    assert {part.data.decode(): part.name for part in parts} == names


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ([("a", bytes(9 * 2**20))] * 2, "unpacks to more than"),
        ([("a", b"")] * 101, "more than 100 entries"),
        ([("a/", b"")] * 1001, "more than 100 entries"),
        ([("a" * 256, b"")], "over 255 characters"),
    ],
    ids=["large", "many files", "many folders", "long name"],
)
def test_an_archive_past_a_limit_is_not_opened(entries, words):
    with pytest.raises(LimitExceeded, match=words):
        opened(zipped(*entries))


def test_an_entry_that_understates_its_size_is_never_inflated():
    data = patched(zipped(("a", bytes(20 * 2**20))), 24, "<I", 10)
    tracemalloc.start()
    try:
        with pytest.raises(UnreadableInput, match="not a whole"):
            opened(data)
        assert tracemalloc.get_traced_memory()[1] < 2 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (patched(zipped(("a", b"x")), 8, "<H", 1), "unencrypted"),
        (patched(zipped(("a", b"x")), 16, "<I", 0), "not a whole"),
        (patched(zipped(("a", b"x")), 10, "<H", zipfile.ZIP_BZIP2), "another method"),
        (zipped(("a", b"x"))[:-10], "not a whole"),
    ],
    ids=["encrypted", "wrong checksum", "bzip2", "cut short"],
)
def test_an_archive_that_cannot_be_trusted_is_kept_but_not_opened(data, words):
    event = IncomingMms(data=data)
    with pytest.raises(UnreadableInput, match=words):
        _ = event.parts
    assert event.data == data


def test_damage_to_any_byte_gives_our_own_error_or_whole_parts():
    data = zipped(("a.txt", b"Hei " * 9), ("b.txt", b"Ha det"))
    errors = 0
    for index in range(len(data)):
        for value in (0, 0x7F, 0xFF):
            damaged = data[:index] + bytes([value]) + data[index + 1 :]
            try:
                assert {part.data for part in opened(damaged)} <= {b"Hei " * 9, b"Ha det"}
                Mms(TO, damaged)
            except (UnreadableInput, InvalidMessage):
                errors += 1
    assert errors > len(data)


def test_an_mms_with_no_content_has_no_parts():
    assert opened(b"") == ()
