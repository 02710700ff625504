"""A sheet of an xlsx workbook into a grid."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from motbounds.errors import MotboundsError
from motbounds.spec.base import shown
from motbounds.tables.grid import Cell, Grid, in_blocks
from motbounds.tables.numbers import reads_as_number
from motbounds.tables.refusals import check_bytes, too_large, unreadable
from motbounds.tables.table import listed, name_key
from motbounds.tables.workbook_parts import standard_parts

_BYTES_A_CELL = 32  # calamine holds a sheet as a full rectangle
_CELL = rb"<(?:\w{1,9}:)?c"
_ERROR_TYPE = re.compile(rb"""(?<=\s)t=["']e["']""")
_UNCALCULATED = re.compile(
    rb"""<((?:\w{1,9}:)?)c((?:\s+(?:r|s|cm)="\w*")*)(?:\s+t="n")?>"""
    rb"<\1f\b[^<>]*>(?:[^<]*</\1f>)?(?:<\1v ?/>|<\1v></\1v>)?</\1c>"
)
_PLACE = re.compile(_CELL + rb"""\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_UNPLACED = re.compile(_CELL + rb"(?:>|\s(?![^<>]*\br=))")
_ROW = re.compile(rb"""<(?:\w{1,9}:)?row\b(?:[^<>]*?\br=["'](\d+))?""")
_SHARED_STRING = re.compile(rb"<(?:\w{1,9}:)?si[\s/>]")
# Ranges that say nothing of a cell's value, and that calamine refuses if they are written as $A$1:$E$1.
_RANGES = re.compile(rb"<(?:\w{1,9}:)?(?:mergeCell|dimension)\s[^<>]*(?:/>|(?<!/)>\s*</[\w:]+>)")
_STRING_USE = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w{1,9}:)?v>(\d+)""")


def workbook_grid(data: bytes, wanted: str | None, max_bytes: int) -> Grid:
    """A row's number is the sheet's own."""
    try:
        book = CalamineWorkbook.from_filelike(_repack(data, max_bytes))
        sheet, warnings = _only_sheet(book) if wanted is None else (_named_sheet(book, wanted), [])
    except MotboundsError:
        raise
    except BaseException as error:
        # zipfile and calamine raise many types, and a Rust panic is not even an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise unreadable("The workbook is cut short or damaged. Save it again as xlsx or CSV.") from None
    return Grid(lambda: in_blocks(_rows(sheet)), warnings=warnings)


def _rows(sheet: CalamineSheet) -> Iterator[list[Cell]]:
    if sheet.start is not None:
        yield from (list(map(_cell, row)) for row in sheet.iter_rows())


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).replace("\0", "?")


def _named_sheet(book: CalamineWorkbook, wanted: str) -> CalamineSheet:
    names = book.sheet_names
    matches = (
        [name for name in names if name == wanted]
        or [name for name in names if name_key(name) == name_key(wanted)]
        or [name for place, name in enumerate(names, 1) if str(place) == wanted]
    )
    if len(matches) != 1:
        raise unreadable(f"The workbook has no sheet {shown(wanted)}. Set sheet to one of: {listed(names)}.")
    return book.get_sheet_by_name(matches[0])


def _only_sheet(book: CalamineWorkbook) -> tuple[CalamineSheet, list[str]]:
    chosen, with_numbers, passed_over = None, [], []
    for entry in book.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(entry.name)
        visible = entry.visible == SheetVisibleEnum.Visible
        if visible and any(reads_as_number(cell) for row in _rows(sheet) for cell in row if cell != ""):
            chosen = sheet
            with_numbers.append(entry.name)
        elif sheet.start is not None:
            passed_over.append(entry.name)
    if chosen is None or len(with_numbers) > 1:
        raise unreadable(
            f"The workbook has {len(with_numbers) or 'no'} visible sheets with numbers. "
            f"Set sheet to one of: {listed(with_numbers or book.sheet_names)}."
        )
    warning = f"Read the sheet {shown(chosen.name)} and not {listed(passed_over)}. Set sheet for another."
    return chosen, [warning] if passed_over else []


def _repack(data: bytes, max_bytes: int) -> io.BytesIO:
    """A copy that is known to fit in memory, in which cells without a usable value hold text.

    calamine gives error cells and uncalculated formulas as blanks, which would drop samples unnoticed.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
        members = {member.filename: member for member in source.infolist()}
        # zipfile never gives more than the declared sizes, so these bound the copy.
        check_bytes(sum(member.file_size for member in members.values()), max_bytes, "Unpacked, the workbook")
        parts, links = standard_parts(source)
        shared = [member for name, member in parts.items() if name.lower().endswith("sharedstrings.xml")]
        lengths = [len(part) for member in shared for part in _SHARED_STRING.split(source.read(member))[1:]]
        for name, xml in links.items():
            target.writestr(name, xml)
        for name, member in parts.items():
            size = _SheetSize(lengths, max_bytes)
            with source.open(member) as part, target.open(name, "w") as output:
                for piece in _whole_rows(part):
                    size.add(piece)
                    output.write(_errors_as_text(_RANGES.sub(b"", piece)))
    copy.seek(0)
    return copy


def _whole_rows(part: IO[bytes]) -> Iterator[bytes]:
    pending: list[bytes] = []
    while piece := part.read(2**20):
        cut = max(piece.rfind(b"</row>"), piece.rfind(b"</x:row>"))
        if cut >= 0:
            yield b"".join([*pending, piece[:cut]])
            pending, piece = [], piece[cut:]
        pending.append(piece)
    yield b"".join(pending)


def _errors_as_text(xml: bytes) -> bytes:
    if b't="e"' in xml or b"t='e'" in xml:
        xml = _ERROR_TYPE.sub(b't="str"', xml)
    if b"<f" in xml or b":f" in xml:
        xml = _UNCALCULATED.sub(rb'<\1c\2 t="str"><\1v>#UNCALCULATED!</\1v></\1c>', xml)
    return xml


class _SheetSize:
    """The memory that a sheet will take. One far-off cell or one much-used string can make it vast."""

    def __init__(self, string_lengths: list[int], max_bytes: int) -> None:
        self._string_lengths = dict(enumerate(string_lengths))
        self._max_bytes = max_bytes
        self._height = self._width = self._text = 0

    def add(self, xml: bytes) -> None:
        if places := _PLACE.findall(xml):
            letters, rows = zip(*places, strict=True)
            self._height = max(self._height, *map(int, set(rows)))
            self._width = max(self._width, *map(_column_number, set(letters)))
        if _UNPLACED.search(xml):
            # A cell or a row without an address follows the one before.
            _, *pieces = _ROW.split(xml)
            for number, row in zip(pieces[::2], pieces[1::2], strict=True):
                self._height = max(self._height, int(number)) if number else self._height + 1
                self._width = max(self._width, len(re.findall(_CELL + rb"\b", row)))
        self._text += sum(self._string_lengths.get(int(index), 0) for index in _STRING_USE.findall(xml))
        if max(self._height * self._width * _BYTES_A_CELL, self._text) > self._max_bytes:
            raise too_large(
                f"A sheet that reaches row {self._height:,} and column {self._width:,} would take more than "
                f"{self._max_bytes:,} bytes. Clear cells far from the table, or save the table as CSV."
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[:9][::-1]))
