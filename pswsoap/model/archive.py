"""The ZIP archive in which an MMS travels."""

import io
import mimetypes
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any, Self

from pswsoap import limits
from pswsoap.errors import InvalidMessage, LimitExceeded, UnreadableInput, quoted

MOST_CONTENT = 300 * 1024

_SLIDE_SECONDS = 8
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.\-]{0,254}")
_NORDIC = str.maketrans({"æ": "ae", "ø": "o", "Æ": "AE", "Ø": "O", "ß": "ss"})
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_SMIL = "application/smil"
_SMIL_TAGS = {"image": "img", "video": "video", "audio": "audio", "text": "text"}
_SMIL_REGIONS = {"img": ' region="Image"', "video": ' region="Image"', "text": ' region="Text"'}
# Handset formats that not every system's table knows.
_TYPES = {".smil": _SMIL, ".smi": _SMIL, ".amr": "audio/amr", ".3gp": "video/3gpp"}
# zipfile lets all of these out on damaged input.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OverflowError)


@dataclass(frozen=True)
class Part:
    """One file of an MMS."""

    name: str
    data: bytes = field(repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not isinstance(self.data, bytes | bytearray):
            raise InvalidMessage("files", "a Part takes a name as text, and then its bytes")

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Self:
        """Read a file, under the nearest name that the gateway allows."""
        if not isinstance(path, str | PathLike):
            raise InvalidMessage("files", f"must be paths or Parts, not {type(path).__name__}")
        try:
            with Path(path).open("rb") as file:
                data = file.read(MOST_CONTENT + 1)
        except OSError as error:
            raise InvalidMessage("files", f"cannot read {path}: {error.strerror}") from None
        if len(data) > MOST_CONTENT:
            raise InvalidMessage("files", f"{path} is larger than the 300 kB that an MMS holds")
        return cls(_plain_name(Path(path).name), data)

    @property
    def content_type(self) -> str:
        """The MIME type, judged by the name."""
        suffix = PurePosixPath(self.name).suffix.lower()
        known = _TYPES.get(suffix) or mimetypes.guess_type("part" + suffix)[0]
        return known or "application/octet-stream"


def gather(files: Iterable[Part | str | PathLike[str]], text: str | None = None) -> list[Part]:
    """Read the paths among `files`, and add `text`. Only a `Part` is sure to keep its name."""
    files = list(files)
    taken = {file.name.lower() for file in files if isinstance(file, Part)}
    parts, renamed = [], []
    for file in files:
        if isinstance(file, Part):
            parts.append(file)
        else:
            parts.append(_distinct(Part.from_file(file), taken))
            renamed += [name] if (name := Path(file).name) != parts[-1].name else []
    _check_not_presented(renamed, parts)
    return [*parts, _distinct(Part("message.txt", text.encode()), taken)] if text else parts


def pack(parts: Sequence[Part], slide_seconds: float | Sequence[float] | None = None) -> bytes:
    """Build the archive, adding a SMIL presentation if there is none. Equal parts, equal bytes."""
    _check_entries("files", [(part.name, len(part.data)) for part in parts])
    if all(part.content_type != _SMIL for part in parts):
        return pack([Part("presentation.smil", _smil(parts, slide_seconds)), *parts])
    if slide_seconds is not None:
        raise InvalidMessage("slide_seconds", "cannot be used with a SMIL file of your own")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for part in parts:
            archive.writestr(zipfile.ZipInfo(part.name), part.data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def check_outgoing(data: bytes) -> None:
    """Raise `InvalidMessage` unless the gateway would take this archive."""
    try:
        entries = _entries(data, MOST_CONTENT)
    except UnreadableInput as error:
        raise InvalidMessage("data", str(error)) from None
    _check_entries("data", [(name, len(content)) for name, content in entries])


def unpack(data: bytes) -> tuple[Part, ...]:
    """Open an archive from anywhere. The parts' names are distinct and safe to save under."""
    taken: set[str] = set()
    return tuple(
        _distinct(Part(_plain_name(re.split(r"[/\\]", path)[-1]), content), taken)
        for path, content in _entries(data, limits.ARCHIVE_BYTES)
    )


def _distinct(part: Part, taken: set[str]) -> Part:
    """Number a part whose name is taken, and take the name that it gets."""
    name, number = part.name, 1
    while name.lower() in taken:
        number += 1
        name = f"{number}-{part.name}"
    taken.add(name.lower())
    return Part(name, part.data)


def _check_not_presented(renamed: list[str], parts: list[Part]) -> None:
    """Raise if a SMIL file names a file that was renamed, as its slide would be empty."""
    presentations = [part.data for part in parts if part.content_type == _SMIL]
    for name in renamed:
        if any(os.fsencode(name) in presentation for presentation in presentations):
            raise InvalidMessage(
                "files",
                f"the SMIL refers to {quoted(name)}; give that file a name of its own, "
                "of a-z, 0-9, _, - and .",
            )


def _entries(data: bytes, most_bytes: int) -> list[tuple[str, bytes]]:
    # Counted before zipfile builds an object for each. A stored inner archive adds its own.
    if data.count(b"PK\x01\x02") > 10 * limits.ARCHIVE_ENTRIES:
        raise LimitExceeded(f"the archive has more than {limits.ARCHIVE_ENTRIES} entries")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            files = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
            _check_limits(files, most_bytes)
            return [(entry.orig_filename, _read(archive, entry)) for entry in files]
    except UnreadableInput:
        raise
    except _DAMAGE:
        raise UnreadableInput("the content is not a whole, unencrypted ZIP archive") from None


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # A sized read never inflates more than the entry declares; an unsized one would.
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)


def _check_limits(files: list[zipfile.ZipInfo], most_bytes: int) -> None:
    if len(files) > limits.ARCHIVE_ENTRIES:
        raise LimitExceeded(f"the archive has more than {limits.ARCHIVE_ENTRIES} entries")
    if sum(entry.file_size for entry in files) > most_bytes:
        raise LimitExceeded(f"the archive unpacks to more than {most_bytes // 1024} kB")
    if any(len(entry.orig_filename) > limits.ARCHIVE_NAME for entry in files):
        raise LimitExceeded(f"a name in the archive is over {limits.ARCHIVE_NAME} characters")
    if {entry.compress_type for entry in files} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise UnreadableInput("the archive is compressed by another method than deflate")


def _check_entries(field_name: str, entries: list[tuple[str, int]]) -> None:
    if not entries:
        raise InvalidMessage(field_name, "an MMS needs at least one file")
    if len(entries) > limits.ARCHIVE_ENTRIES:
        raise InvalidMessage(field_name, f"an MMS holds at most {limits.ARCHIVE_ENTRIES} files")
    seen = set()
    for name, _ in entries:
        if not _PLAIN_NAME.fullmatch(name):
            raise InvalidMessage(
                field_name, f"{quoted(name)} must be a name of a-z, 0-9, _, - and ., in no folder"
            )
        if name.lower() in seen:
            raise InvalidMessage(field_name, f"two files are named {quoted(name)}")
        seen.add(name.lower())
    if (size := sum(size for _, size in entries)) > MOST_CONTENT:
        raise InvalidMessage(
            field_name, f"has {size} bytes of content; the most is {MOST_CONTENT} (300 kB)"
        )


def _plain_name(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.translate(_NORDIC))
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    plain = re.sub(r"[^A-Za-z0-9_.\-]", "_", letters)[-100:].lstrip(".-").rstrip(".") or "part"
    return "_" + plain if _DEVICE.match(plain) else plain


def _durations(seconds: object, slides: int) -> list[str]:
    """Return a SMIL clock value for each slide."""
    times: Sequence[Any] = seconds if isinstance(seconds, list | tuple) else [seconds] * slides
    if len(times) != slides:
        raise InvalidMessage("slide_seconds", f"has {len(times)} times for {slides} slides")
    for each in times:
        if type(each) not in (int, float) or not 0.1 <= each <= 3600:
            words = f"must be a number of seconds from 0.1 to 3600, not {quoted(each)}"
            raise InvalidMessage("slide_seconds", words)
    return [f"{round(each * 1000)}ms" if each % 1 else f"{each:.0f}s" for each in times]


def _smil(parts: Iterable[Part], seconds: object) -> bytes:
    """Write a presentation: a slide for each picture or clip, with the text and sound after it."""
    slides: list[dict[str, str]] = [{}]
    for part in parts:
        tag = _SMIL_TAGS.get(part.content_type.partition("/")[0], "ref")
        region = _SMIL_REGIONS.get(tag, "")
        if region in slides[-1]:
            slides.append({})
        slides[-1][region] = f'<{tag} src="{part.name}"{region}/>'
    durations = _durations(_SLIDE_SECONDS if seconds is None else seconds, len(slides))
    body = "".join(
        f'<par dur="{duration}">{"".join(slide.values())}</par>'
        for slide, duration in zip(slides, durations, strict=True)
    )
    return (
        '<smil><head><layout><root-layout width="320" height="480"/>'
        '<region id="Image" top="0" height="70%" fit="meet"/>'
        '<region id="Text" top="70%" height="30%" fit="scroll"/>'
        f"</layout></head><body>{body}</body></smil>"
    ).encode()
