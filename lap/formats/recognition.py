"""Tell what a file holds from its content, and read it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lap import formats
from lap.binary import Binary
from lap.formats.containers import Archive, Deck
from lap.linked import Linked
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from lap.syntax.sources import source_from_bytes
from pdp11.records import replace
from pdp11.words import unpacked

if TYPE_CHECKING:
    from lap.object_modules import ObjectFile, ObjectLibrary

READABLE = ("rel", "aout", "archive", "obj", "deck", "load", "lda", "sav", "simh", "odt", "raw", "bk")


def recognise(name: str, data: bytes) -> str | None:
    """Name a file's format from its content, or return None. Raw and BK images cannot be recognised."""
    magic = unpacked(data[:2])[0] if data else None
    if data.startswith(formats.rel.MAGIC):
        return "rel"
    if magic in formats.aout.MAGICS:
        return "aout"
    if magic in (formats.archive.V6, formats.archive.V7):
        return "archive"
    if formats.dec_framing.looks_like(data):
        return "obj"
    if formats.load.looks_like(data):
        return "load"
    if format := _sav_or_tape(name, data):
        return format
    text = source_from_bytes(name, data[:4096]).text
    if formats.deck.looks_like(text):
        return "deck"
    if formats.deposits.looks_like_simh(text):
        return "simh"
    return "odt" if formats.deposits.looks_like_odt(text) else None


def _sav_or_tape(name: str, data: bytes) -> str | None:
    """Tell an RT-11 image from a paper tape.

    Each can pass for the other: an image with no entry starts with zeros and then the bytes 1 and 0.
    """
    is_sav, is_named_sav = formats.memory_images.looks_like_sav(data), name.lower().endswith(".sav")
    if not formats.tape.looks_like(data) or (is_sav and is_named_sav):
        return "sav" if is_sav else None
    if formats.tape.starts_soundly(data):
        return "lda"
    if is_sav and len(data) % formats.memory_images.BLOCK == 0:
        return "sav"
    return None if is_named_sav else "lda"


def read(
    name: str, data: bytes, format: str, load_at: int | None = None, log: Log | None = None
) -> Binary | Archive | Deck | Linked | ObjectFile | ObjectLibrary:
    """Read a file in a given format. `load_at` is the address for a raw image or a BLOCK module."""
    match format:
        case "obj":
            return formats.dec_object.read(name, data, log or Log())
        case "lda":
            return formats.tape.read(name, data, log or Log())
        case "rel":
            return formats.rel.read(name, data)
        case "aout":
            return formats.aout.read(name, data)
        case "archive":
            return _read_archive(name, data)
        case "raw":
            return formats.memory_images.read_raw(name, data, 0o1000 if load_at is None else load_at)
        case "deck":
            return formats.deck.read(name, data)
        case "load":
            return formats.load.read(name, data, load_at)
    readers = {
        "sav": formats.memory_images.read_sav,
        "bk": formats.memory_images.read_bk,
        "simh": formats.deposits.read_simh,
        "odt": formats.deposits.read_odt,
    }
    return readers[format](name, data)


def _read_archive(name: str, data: bytes) -> Archive:
    """Read an archive's objects, skipping other members such as a table of contents."""
    members, count = [], 0
    for member, content in formats.archive.read(name, data):
        count += 1
        if (format := recognise(member, content)) in ("rel", "aout"):
            found = read(f"{name}({member})", content, format)
            if isinstance(found, Binary):
                members.append(replace(found, name=f"{name}({member})"))
        elif format == "deck":
            members += formats.deck.read(name, content).modules
    if count and not members:
        raise error(whole_file(name), "no member of this archive is an object")
    return Archive(tuple(members))
