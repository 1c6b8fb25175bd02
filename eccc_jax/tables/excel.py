"""A sheet as an Excel workbook. Numbers keep all their digits, and no text becomes a formula."""

import io
import math
import re
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from eccc_jax.exceptions import DataError
from eccc_jax.tables.sheet import Cell, Number, Sheet, one_line

_RULE = Border(bottom=Side(style="thin"))


def as_excel(sheet: Sheet) -> bytes:
    book = Workbook()
    page, row = book.active, 0
    page.title = "Table"
    if sheet.caption:
        _put(page.cell(row := 1, 1), sheet.caption).font = Font(bold=True)
    sides = [Alignment(horizontal="right" if numeric else "left") for numeric in sheet.numeric]
    for panel in ([sheet.header], *sheet.panels):
        for cells in panel:
            row += 1
            for column, (cell, side) in enumerate(zip(cells, sides, strict=True), 1):
                _put(page.cell(row, column), cell).alignment = side
        for place in page[row]:
            place.border = _RULE
    for below, note in enumerate(sheet.notes, row + 2):
        _put(page.cell(below, 1), note)
    for column, cells in enumerate(zip(sheet.header, *sheet.rows, strict=True), 1):
        width = max(len(str(cell)) for cell in cells)
        page.column_dimensions[get_column_letter(column)].width = min(width + 3, 60)
    file = io.BytesIO()
    try:
        book.save(file)
    except OSError as error:  # openpyxl assembles each sheet in a temporary file.
        raise DataError(
            f"Cannot write the workbook's temporary files: {error.strerror or error}. Make room, "
            "or set TMPDIR to another folder."
        ) from None
    return file.getvalue()


def _put(place: Any, cell: Cell) -> Any:
    if isinstance(cell, Number) and len(cell.values) == 1 and math.isfinite(cell.values[0]):
        place.value, place.number_format = cell.values[0], _number_format(cell)
    elif cell:
        place.value = one_line(str(cell))
        # The prefix keeps it text when the cell is edited, too.
        place.data_type, place.quotePrefix = "s", True
    return place


def _number_format(number: Number) -> str:
    """Put brackets and stars into the cell's number format, so that it remains a number."""
    decimals = int(re.sub(r"\D", "", number.spec) or 0)
    exponent = "E+00" if number.spec.endswith("e") else ""
    digits = ("0." + "0" * decimals).removesuffix(".") + exponent
    before, after = (f'"{text}"' if text else "" for text in number.form.split("{}"))
    return f"{before}{digits}{after};{before}-{digits}{after}"
