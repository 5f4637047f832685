"""Bytes to text."""

import codecs
import re
import unicodedata

from daskextremes.errors import InputError
from daskextremes.io.options import ReadOptions

NOT_UNICODE = (
    "the text is not UTF-8, so it is read as Windows-1252; if that misspells it, "
    "give encoding= (--encoding)."
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNIT_SIGNS = "°²³µ".encode("cp1252")  # with no other accents, these leave no doubt
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def decode(content: bytes, name: str, options: ReadOptions) -> str:
    """Text with Unix line ends. `encoding=` is for files that are not recognisably Unicode."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    unicode = marked or _unmarked_utf16(content[:400])
    try:
        text = content.decode(unicode or "utf-8")
    except UnicodeDecodeError as error:
        if unicode:
            raise InputError(f"{name} is not valid {unicode}; it may be truncated.") from None
        text = _decode_legacy(content, name, options, error.start)
    if "\0" in text:
        raise InputError(f"{name} is not text, nor any other format that daskextremes reads.")
    text = normalized(_TERMINAL_COLOUR.sub("", text) if "\x1b" in text else text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\x1a\n").removesuffix("\x1a")  # DOS's mark of a file's end


def normalized(text: str) -> str:
    """Text that looks the same, made the same."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")


def _unmarked_utf16(start: bytes) -> str | None:
    for codec, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 and 0 not in start[low::2]:
            return codec
    return None


def _decode_legacy(content: bytes, name: str, options: ReadOptions, position: int) -> str:
    encoding = options.encoding
    if b"\0" in content:
        return "\0"
    line = content.count(b"\n", 0, position) + 1
    text = content.decode(encoding or "cp1252", errors="replace")
    if not encoding and content.translate(None, _UNIT_SIGNS).isascii():
        return text
    partly_utf8 = not content.decode("utf-8", errors="ignore").isascii()
    # Other alphabets come out of Windows-1252 as runs of accents that no western word has.
    garbled = partly_utf8 or re.search(r"[^\x00-\x7f\xa0]{4}", text)
    if "\ufffd" in text or (garbled and not encoding):
        raise InputError(
            f"{name}, line {line}, is not {encoding or 'UTF-8 or Windows-1252'} text; "
            "name its encoding with encoding= (--encoding)."
        )
    if not encoding:
        word = re.findall(r"\w*[^\x00-\x7f]\w*", text[max(0, position - 40) : position + 40])[0]
        options.notes.add(f"{name} ({word!r} on line {line})", NOT_UNICODE)
    return text
