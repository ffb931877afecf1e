"""Excel and OpenDocument: which sheet holds the table, and what calamine leaves out of its cells."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from mixedtests.data.labels import factorize
from mixedtests.extras import require
from mixedtests.files.guesses import mostly
from mixedtests.files.layout import SAMPLE_ROWS, filled, find_header, from_rows
from mixedtests.files.numbers import is_padded
from mixedtests.files.options import ReadOptions
from mixedtests.files.packing import check_bytes, check_cells, choose
from mixedtests.files.sheet import MISSING, Sheet, tidy

_ERROR_CELL = re.compile(rb"<(?:\w+:)?c ([^>/]*\bt=\"e\"[^>/]*)>.*?<(?:\w+:)?v>([^<]*)<", re.DOTALL)


def read_workbook(content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """One sheet's table."""
    calamine = require("python_calamine", "files")
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    check_bytes(sum(member.file_size for member in archive.infolist()) if archive else len(content))
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    tabs = [tab for tab in book.sheets_metadata if tab.typ == calamine.SheetTypeEnum.WorkSheet]
    names, notes = book.sheet_names, []
    if options.sheet is not None:
        chosen = choose(options.sheet, names, "sheet")
    elif len(names) == 1:
        chosen = names[0]
    else:
        visible = {tab.name: tab.visible == calamine.SheetVisibleEnum.Visible for tab in tabs}
        chosen = _likeliest({name: book.get_sheet_by_name(name) for name in visible}, visible, wanted)
        notes = [f"Read the sheet {chosen!r}; sheet= chooses among {', '.join(names)}."]
    worksheet = book.get_sheet_by_name(chosen)
    check_cells(*(index + 1 for index in worksheet.end or (0, 0)))
    rows = worksheet.to_python(skip_empty_area=False)
    for row, column, text in _error_cells(archive, chosen) if archive else ():
        rows[row][column] = text
    sheet = from_rows(list(enumerate(rows, 1)), wanted, options.skip_rows, notes)
    sheet = _unmerged(sheet, worksheet.merged_cell_ranges or [])
    return replace(sheet, columns=list(map(_with_codes_as_labels, sheet.columns)))


def _with_codes_as_labels(column: np.ndarray) -> Any:
    """Numbers often become text by accident. Digits with a leading zero were made text to keep it."""
    if not any(isinstance(cell, str) and is_padded(cell) for cell in column):
        return column
    if not mostly([isinstance(cell, str) and cell.isdecimal() for cell in set(column) - MISSING]):
        return column
    return pd.Categorical.from_codes(*factorize(np.array(list(map(tidy, column)), dtype=object)))


def _likeliest(worksheets: dict[str, Any], visible: dict[str, bool], wanted: Sequence[str]) -> str:
    """The first visible sheet with most of the wanted names, or else one that holds numbers and is not small."""
    sizes = {name: worksheet.height * worksheet.width for name, worksheet in worksheets.items()}

    def merit(name: str) -> tuple[int, ...]:
        rows = [row for row in enumerate(worksheets[name].to_python(nrows=SAMPLE_ROWS)) if filled(row[1])]
        n_found = find_header(rows, wanted)[1] if len(rows) > 1 else -1
        has_numbers = sum(any(isinstance(cell, int | float) for cell in cells) for _, cells in rows) > len(rows) / 2
        if n_found > 1:
            return n_found, visible[name]
        return n_found, visible[name], has_numbers, 4 * sizes[name] > max(sizes.values())

    return max(worksheets, key=merit)


def _error_cells(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each cell such as #DIV/0! in an .xlsx file. calamine gives them as empty."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    tabs = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    tab = next(tab for tab in tabs.iterfind(".//{*}sheet") if tab.get("name") == name)
    key = next(value for attribute, value in tab.items() if attribute.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for attributes, text in _ERROR_CELL.findall(xml) if b't="e"' in xml else ():
        if place := re.search(rb'\br="([A-Z]+)(\d+)"', attributes):
            column = sum(26**power * (letter - 64) for power, letter in enumerate(reversed(place[1])))
            yield int(place[2]) - 1, column - 1, text.decode()


def _unmerged(sheet: Sheet, ranges: Sequence[Any]) -> Sheet:
    """A cell that is merged down several rows of data holds for each. The ranges count rows from 0."""
    names: dict[str, None] = {}
    for (top, column), (bottom, _) in ranges:
        first, stop = np.searchsorted(sheet.rows, [top + 1, bottom + 2])
        if stop - first > 1 and sheet.rows[first] == top + 1 and column < len(sheet.columns):
            sheet.columns[column][first:stop] = sheet.columns[column][first]
            names[sheet.names[column]] = None
    note = f"Repeated the merged cells of {', '.join(names)} in each of their rows."
    return sheet.noting(note) if names else sheet
