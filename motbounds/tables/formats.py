"""Any file into a grid of cells. The format is told from the content."""

import re
from dataclasses import replace

from motbounds.tables import arrays, parquet
from motbounds.tables.decoding import decode, decompress
from motbounds.tables.delimited import text_grid
from motbounds.tables.grid import Grid
from motbounds.tables.json_files import is_json, json_grid
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import check_bytes, unreadable
from motbounds.tables.workbook import workbook_grid

_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    rb"ARROW1": "Arrow",
    rb"\x89HDF": "HDF5",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"%PDF-": "a PDF",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed with something other than gzip",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": "HTML or XML",
}


def read_grid(data: bytes, options: ReadOptions, max_bytes: int) -> Grid:
    check_bytes(len(data), max_bytes, "The file")
    data = decompress(data, max_bytes)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return workbook_grid(data, options.sheet, max_bytes)
    if data.startswith(arrays.MAGIC):
        return arrays.array_grid(data)
    if parquet.is_parquet(data):
        return parquet.parquet_grid(data, max_bytes)
    for signature, name in _OTHER_FORMATS.items():
        if re.match(signature, data):
            raise unreadable(f"The file is {name}, which is not read. Save it as CSV, xlsx, JSON, Parquet or npy.")
    text, warnings = decode(data, options.encoding)
    grid = json_grid(text, options) if options.delimiter is None and is_json(text) else text_grid(text, options)
    return replace(grid, warnings=warnings + grid.warnings)
