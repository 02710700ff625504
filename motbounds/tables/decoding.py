"""Bytes into text: gzip, byte-order marks, UTF-16 and code pages."""

import codecs
import gzip
import io
import re
import zlib

from motbounds.spec.base import shown
from motbounds.tables.code_pages import guess_code_page
from motbounds.tables.refusals import check_bytes, unreadable

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_CHARACTER_SETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}
_SAMPLE_BYTES = 2**16
_STRAY = re.compile("[\udc80-\udcff]")
_SOUND_TO_STRAY = 3  # Text in a code page forms valid UTF-8 by chance, but seldom for most of its letters.
_GZIP_LAYERS = 3


def decompress(data: bytes, max_bytes: int) -> bytes:
    """`data` without its gzip layers, if it has any."""
    for _ in range(_GZIP_LAYERS):
        if not data.startswith(b"\x1f\x8b"):
            break
        unpacked = io.BytesIO()
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                while piece := stream.read(2**20):
                    unpacked.write(piece)
                    check_bytes(unpacked.tell(), max_bytes, "Once decompressed, the file")
        except (EOFError, OSError, zlib.error):
            raise unreadable("The gzip file is cut short or damaged. Compress and send it again.") from None
        data = unpacked.getvalue()
    return data


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with every line ended by a line feed alone, and a warning if its code page was a guess."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    warnings = []
    if known:
        text = _decode_as(data, known)
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text, guess = _guessed(data)
            warnings.append(f"The file is not UTF-8 and was read as {guess}. If its names look wrong, set encoding.")
    # Marks also turn up in the middle of files that were joined, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```"):
        # Pasted from a Markdown page. The first line stays, empty, so that rows keep their numbers.
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise unreadable(
            f"Row {row} holds a zero byte, so the file is damaged or is not text. "
            "Send CSV, TSV, xlsx, JSON, Parquet or npy; for text in an unusual encoding, set encoding."
        )
    return text, warnings


def _guessed(data: bytes) -> tuple[str, str]:
    """The text, and what it was read as. An editor may have put a few Western bytes into UTF-8."""
    sample = data[:_SAMPLE_BYTES].decode(errors="surrogateescape")
    strays = len(_STRAY.findall(sample))
    if len(re.findall(r"[^\0-\x7f]", sample)) - strays > _SOUND_TO_STRAY * strays or sample.isascii():
        text = data.decode(errors="surrogateescape")
        western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
        return text.translate(western), "cp1252" if sample.isascii() else "UTF-8 with stray bytes of cp1252"
    guess = guess_code_page(data)
    return data.decode(guess, errors="replace"), guess


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        if codecs.lookup(encoding).name in _NOT_CHARACTER_SETS:
            raise LookupError(encoding)
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        row = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise unreadable(
            f"Row {row} is not valid {encoding}: the file is cut short or has another encoding. "
            "Set encoding to the one it was saved in, or save it as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise unreadable(
            f"The encoding {shown(encoding)} is not known. Give one such as utf-8, utf-16-le or cp1252."
        ) from None


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told from where the zero bytes of digits and separators fall."""
    sample = data[:_SAMPLE_BYTES]
    zeros = [sample[place::4].count(0) / max(len(sample[place::4]), 1) for place in range(4)]
    if min(zeros[1:3]) > 0.5 and min(zeros[0], zeros[3]) < 0.1:
        return "utf-32-le" if zeros[0] < zeros[3] else "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > max(0.5, 4 * min(even, odd)):
        return "utf-16-le" if even < odd else "utf-16-be"
    return None
