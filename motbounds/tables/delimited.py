"""Delimited text into a grid."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from motbounds.spec.base import shown
from motbounds.tables.delimiters import Line, find_delimiter, split_line, split_lines
from motbounds.tables.grid import BLOCK_ROWS, Block, Grid, Row
from motbounds.tables.numbers import is_broken, reads_as_number
from motbounds.tables.options import WHITESPACE, ReadOptions
from motbounds.tables.refusals import check_shape, too_large, unreadable

_SAMPLE_LINES = 200
_PIECE_CHARACTERS = 2**18
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
# "#1" is a label and "#," starts a header; neither is a comment.
_COMMENT = re.compile(r"^ *(?:#+(?![\d,;|\t])|//|% )(.*)", re.MULTILINE)


def text_grid(text: str, options: ReadOptions) -> Grid:
    """A row's number is that of the line on which it starts."""
    delimiter = options.separator
    if declared := _DECLARATION.match(text):
        text = text[declared.end() :]
        if delimiter is None and declared[1] != '"':
            delimiter = declared[1]
    check_shape(text.count("\n"), 1)
    text, comment, warnings = _without_comments(text, options.header_row)
    if delimiter is None:
        filled = ((number, line.rstrip("\n")) for number, line in enumerate(_lines(text), 1) if line.strip())
        delimiter, doubts = find_delimiter(list(islice(filled, _SAMPLE_LINES)), options.decimal)
        warnings += doubts
    return Grid(
        lambda: _blocks(text, delimiter),
        delimiter,
        comment=comment and Row(comment[0], split_line(comment[1], delimiter)),
        warnings=warnings,
    )


def _without_comments(text: str, header_row: int | None) -> tuple[str, Line | None, list[str]]:
    """The text with its comment lines emptied, the last comment above the rows, and any warning."""
    if not any(sign in text for sign in "#/%"):
        return text, None, []
    kept = io.StringIO()
    above, among = None, []
    number, position, started = 1, 0, False
    for match in _COMMENT.finditer(text):
        if _is_error_cell(match[0], is_first=not (started or match.start() > position)):
            continue
        between = text[position : match.start()]
        started = started or bool(between.strip())
        number += between.count("\n")
        kept.write(between)
        position = match.end()
        if number == header_row:
            kept.write(match[1].strip())
        elif started:
            among.append(number)
        elif match[1].strip():
            above = (number, match[1].strip())
    if not position:
        return text, None, []
    warnings = [f"Left out {len(among)} comment line(s) among the rows, from row {among[0]}."] if among else []
    return kept.getvalue() + text[position:], above, warnings


def _is_error_cell(line: str, is_first: bool) -> bool:
    """Whether the line starts with "#N/A" or the like. Above the rows, "####" is only a rule."""
    cell = re.split("[,;|\\s]", line.strip(), maxsplit=1)[0]
    return is_broken(cell) and not (is_first and not cell.strip("#"))


def _lines(text: str, delimiter: str = "") -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, _pieces(text, delimiter)))


def _pieces(text: str, delimiter: str) -> Iterator[str]:
    """`text` cut at line ends, since a StringIO of all of it would take four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE_CHARACTERS) + 1 or len(text)
        if end - start > 2 * _PIECE_CHARACTERS:
            row = text.count("\n", 0, end - 1) + 1
            raise too_large(
                f"Row {row} has more than {_PIECE_CHARACTERS:,} characters. "
                "Put each date's samples down a column, not along a row."
            )
        piece = text[start:end]
        if delimiter.strip(" "):
            # Very wide rows are refused before they are split, which takes many times their size.
            check_shape(1, piece.count(delimiter) // (piece.count("\n") + 1))
        yield piece
        start = end


def _blocks(text: str, delimiter: str) -> Iterator[Block]:
    if '"' in text:
        # A quoted cell may run on from one piece into the next.
        yield from _csv_blocks(_lines(text, delimiter), delimiter, 1)
        return
    first = 1
    for piece in _pieces(text, delimiter):
        even = _even_block(piece, delimiter, first)
        for block in [even] if even else _csv_blocks(io.StringIO(piece), delimiter, first):
            yield block
            first = block.numbers[-1] + 1


def _even_block(piece: str, delimiter: str, first: int) -> Block | None:
    """The fast way to split lines without quotes, if they all have the same number of cells."""
    if delimiter == WHITESPACE or not delimiter.isascii():
        return None
    mark = delimiter or "\n"
    piece = piece.removesuffix("\n")
    characters = np.frombuffer(piece.encode(errors="replace") + b"\n", np.uint8)
    ends_line = characters[(characters == ord(mark)) | (characters == ord("\n"))] == ord("\n")
    count = int(ends_line.sum())
    width = len(ends_line) // count
    if width * count != len(ends_line) or not ends_line[width - 1 :: width].all():
        return None
    check_shape(first + count - 1, width)
    if " " in piece:
        piece = piece.replace(mark + " ", mark)
    cells = piece.replace("\n", mark).split(mark)
    columns = [cells[place::width] for place in range(width)]
    return Block(range(first, first + count), np.full(count, width, np.int32), columns)


def _csv_blocks(lines: Iterable[str], delimiter: str, first: int) -> Iterator[Block]:
    reader = split_lines(lines, delimiter)
    while True:
        rows: list[list[str]] = []
        try:
            rows.extend(islice(reader, BLOCK_ROWS))
        except csv.Error:
            raise unreadable(
                f"Row {first + len(rows)} has a very long cell, or opens a quotation mark that is never "
                "closed. Mend that row."
            ) from None
        if not rows:
            return
        if "\n" in "".join(chain.from_iterable(rows)):
            *numbers, first = _numbers_of_tall_rows(rows, first, delimiter)
            yield Block.of_rows(numbers, rows)
        else:
            yield Block.of_rows(range(first, first + len(rows)), rows)
            first += len(rows)


def _numbers_of_tall_rows(rows: list[list[str]], number: int, delimiter: str) -> Iterator[int]:
    """Each row's first line and then the next row's, where quoted cells hold line breaks."""
    for cells in rows:
        yield number
        inner = [line for cell in cells for line in cell.split("\n")[1:]]
        for line in inner:
            parts = split_line(line, delimiter)
            if any(map(reads_as_number, parts)):
                raise unreadable(
                    f"Row {number} opens a quotation mark that swallows the numbers below it, from "
                    f"{shown(line)}. Close it on that row, or remove it."
                )
        number += 1 + len(inner)
    yield number
