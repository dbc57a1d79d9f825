"""A sweep's cases, from a CSV file."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from ..geometry.formats.source import as_text, read_bytes


def read_cases(path: Path) -> list[list[str]]:
    """Each row's settings, from a table as a spreadsheet saves it. An empty cell sets nothing."""
    try:
        (data := read_bytes(path)).decode()
        return list(_rows(as_text(data).replace("\N{MINUS SIGN}", "-")))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f'{path}: Line {line} has letters in an unknown code page. Save it as "CSV UTF-8".'
        ) from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _rows(text: str) -> Iterator[list[str]]:
    text = re.sub(r"\Asep=.\s*\n", "\n", text)
    # Headings hold no decimal marks, so the first delimiter that follows a name is the file's.
    found = re.search(r'^"?[^\W\d]\w*"? *([;\t,])', text, re.M)
    delimiter = found[1] if found else ";"
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    rows = [(line, row) for line, row in rows if any(row)]
    if len(rows) > 1 and not _are_names(rows[0][1]) and _are_names(rows[1][1]):
        rows = rows[1:]  # A title.
    if len(rows) < 2 or not _are_names(names := rows[0][1]):
        raise ValueError("It needs a row of parameters' names, and under it a row for each case.")
    for line, row in rows[1:]:
        cells = list(itertools.zip_longest(names, row, fillvalue=""))
        if any(cell and not name for name, cell in cells):
            raise ValueError(
                f"Line {line} has a cell under no heading. If commas are also its decimal marks, "
                "save it with semicolons."
            )
        yield [f"{name}={_with_point(cell, delimiter, line)}" for name, cell in cells if cell]


def _are_names(row: list[str]) -> bool:
    return all(cell.isidentifier() for cell in row if cell)


def _with_point(cell: str, delimiter: str, line: int) -> str:
    """Spreadsheets use semicolons where the comma is the decimal mark."""
    grouping = r"\." if delimiter == ";" else ","
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({grouping}\d{{3}})+", cell):
        raise ValueError(
            f"Line {line} has {cell!r}, which is ambiguous: the mark may be decimal or may group "
            "thousands. Write it without grouping, or with one more decimal."
        )
    return cell.replace(",", ".") if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", cell) else cell
