"""Numbers in a text file, as a spreadsheet, a program or a person saves them."""

import csv
import json
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, repeat, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glmimaging._base.errors import warn
from glmimaging.io.refusal import Refusal

MAX_TEXT_BYTES = 2**26

# Typographic minus signs and blanks, and marks that carry no value: degrees, brackets, invisible
# ones. Code pages agree on digits, so their other bytes stay undecoded, as \udc80 to \udcff.
_PLAIN = str.maketrans("−–\udc96\udca0", "--- ", "°º\udcb0\udcba[]\ufeff\u200b\x1a")
_LETTER = re.compile(r"[^\W\d]|[\udc80-\udcff]")
_DECIMAL = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:/(0*[1-9]\d*))?")
_NOT_A_WORD = re.compile(r"[-+.,]?\d|#|[-+]?(nan?|n/a|null|none|inf|infinity)$", re.IGNORECASE)
_COMMENT = re.compile(r"^```.*|(^|\s)#(?!N/A|[A-Z/]+0?[!?]).*")  # but not a spreadsheet's #DIV/0!
# Control characters, and what random bytes give when they are taken for UTF-16.
_NOT_TEXT = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f\ue000-\uf8ff]")
_ONLY_NUMBERS = re.compile(r"""[-+.,;|/eE\d\s"']*\d[-+.,;|/eE\d\s"']*""")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_numbers(path: Path, *, expect_list: bool = False) -> np.ndarray:
    """Read a table of numbers as a matrix, leaving out titles, a header and row numbers.

    ``expect_list`` says that one row or column is wanted, which settles whether ``22,5`` on a line
    of its own is one number or two.
    """
    try:
        lines = _lines(path)
        filled = {number: line for number, line in lines.items() if line.strip()}
        rows = _split(filled, _delimiter(filled, expect_list))
        body = _body(_without_empty_columns(rows))
        _refuse_possible_labels(body, expect_list)
        values = _values(body)
    except (Refusal, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    if gap := _empty_line(lines, rows, body) or _empty_column(rows, body, expect_list):
        height, width = values.shape
        left = f"which leaves {height} x {width} values"
        warn(f"{path.name}: {gap} is empty and is left out, {left}", UserWarning)
    return values


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Refusal("it is a workbook or an archive; save the sheet as CSV")
    with suppress(UnicodeError):
        text = content.decode(json.detect_encoding(content), errors="surrogateescape")
        if len(_NOT_TEXT.findall(text[:4096].rstrip("\0"))) <= 1:
            return text
    raise Refusal("it is not text, and not an image or an array in a supported format")


def read_text(path: Path) -> str:
    """The text in any encoding, with plain digits, blanks and minus signs."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise Refusal(f"text is limited to {MAX_TEXT_BYTES >> 20} MiB; save the array as .npy")
    return unicodedata.normalize("NFKC", _decode(path.read_bytes()).translate(_PLAIN))


def _lines(path: Path) -> dict[int, str]:
    """The lines by number, without comments and the lines that hold nothing else."""
    text = read_text(path)
    text = re.sub(r"(?i)\bfalse\b", "0", re.sub(r"(?i)\btrue\b", "1", text))
    # Python's csv module, used carelessly on Windows, doubles the carriage return.
    lines = dict(enumerate(text.replace("\r\r\n", "\n").splitlines(), 1))
    bare = {number: _COMMENT.sub("", line) for number, line in lines.items()}
    return {n: line for n, line in bare.items() if line.strip() or line == lines[n]}


def _delimiter(lines: dict[int, str], expect_list: bool) -> str:
    """The character between cells, judged from the lines of numbers."""
    numeric = {n: line for n, line in lines.items() if _ONLY_NUMBERS.fullmatch(line)} or lines
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in numeric.values()]
    for delimiter in ";\t|":
        if any(delimiter in line.rstrip("\t") for line in unquoted):
            return delimiter
    if any(re.search(r"\d +[-+.\d]", line) for line in unquoted):
        return " "
    header = lines.get(min(numeric, default=0) - 1, "")
    is_one_column = "," not in header and _has_decimal_commas(unquoted, expect_list)
    return ";" if is_one_column else ","


def _has_decimal_commas(lines: list[str], expect_list: bool) -> bool:
    """Whether lines such as ``0,25`` hold one number each and not two."""
    if len(lines) < 2 or not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", n) for n in lines):
        return False
    if not all("," in line for line in lines) or any(re.search(r",0\d", line) for line in lines):
        return True
    whole_parts = [int(line.split(",")[0]) for line in lines]
    if expect_list and _counts_up(whole_parts):
        raise Refusal(
            f"{lines[-1]!r} may be one number with a decimal comma, or a row number and a value; "
            "use decimal points, or a header line that names both columns"
        )
    return expect_list or not any(whole_parts)


def _counts_up(values: Sequence[int] | Sequence[str]) -> bool:
    labels = [str(value) for value in values]
    return any(labels == [str(start + i) for i in range(len(labels))] for start in (0, 1))


def _split(lines: dict[int, str], delimiter: str) -> list[_Row]:
    rows = []
    for number, line in lines.items():
        line = line.strip() if delimiter == " " else line
        (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        rows.append(_Row(number, [cell.strip().strip("'") for cell in cells]))
    return [row for row in rows if any(row.cells)]


def _without_empty_columns(rows: list[_Row]) -> list[_Row]:
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    return _only_columns(rows, used)


def _only_columns(rows: list[_Row], kept: set[int]) -> list[_Row]:
    return [_Row(line, [c for i, c in enumerate(cells) if i in kept]) for line, cells in rows]


def _is_word(cell: str) -> bool:
    """Whether a cell is text, and not a number that is mistyped or missing."""
    return bool(_LETTER.search(cell)) and not _NOT_A_WORD.match(cell)


def _body(rows: list[_Row]) -> list[_Row]:
    """The rows below any title and header, without columns of remarks or of row numbers."""
    header: list[str] = []
    while rows and _is_heading(rows, is_first=not header):
        header, rows = rows[0].cells, rows[1:]
    if not rows:
        raise Refusal("it holds no numbers")
    first = rows[0].cells
    if len(rows) > 1 and len(first) > 1 and not first[0] and _counts_up(first[1:]):
        header, rows = first, rows[1:]  # a data frame with its default labels
    columns = zip_longest(*(row.cells for row in rows), fillvalue="")
    names = header if sum(map(bool, header)) > 1 else []  # a lone cell may be a title
    kept = {
        index
        for index, (cells, name) in enumerate(zip(columns, chain(names, repeat("")), strict=False))
        if _holds_values(cells, name, may_count_rows=index == 0 and bool(names))
    }
    return _only_columns(rows, kept) if kept else rows


def _refuse_possible_labels(body: list[_Row], expect_list: bool) -> None:
    """A data frame saves 0, 1, 2, ... along its edges, where they look like values."""
    first_row, first_column = body[0].cells, [cell for row in body for cell in row.cells[:1]]
    if len(body) > 1 and len(first_row) > 2 and _counts_up(first_row):
        edge, labelled = f"line {body[0].line}", "columns"
    elif len(body) > 2 and len(first_row) > 1 and not expect_list and _counts_up(first_column):
        edge, labelled = "the first column", "rows"
    else:
        return
    raise Refusal(
        f"{edge} may be values or the numbers of the {labelled}; "
        "remove it, or write its values with decimals, as in 1.0"
    )


def _empty_line(lines: dict[int, str], rows: list[_Row], body: list[_Row]) -> str | None:
    """The first one inside the table. It may be a spacer, or values that were left out."""
    start, filled = body[0].line, {row.line for row in rows}
    if len(body[0].cells) == 1:  # the line below the header is then the first cell
        start = max((line for line in filled if line < start), default=start)
    return next((f"line {n}" for n in lines if start < n < body[-1].line and n not in filled), None)


def _empty_column(rows: list[_Row], body: list[_Row], expect_list: bool) -> str | None:
    """The first one inside the table.

    Many programs end each line with a separator, so an empty last column counts only if the table
    is square with it.
    """
    table = [row.cells for row in rows if row.line >= body[0].line]
    columns = list(zip_longest(*table, fillvalue=""))
    numeric = [i for i, cells in enumerate(columns) if _NUMBER.fullmatch(cells[0])]
    lacks_one = not expect_list and 1 < len(body[0].cells) == len(body) - 1
    inside = range(numeric[0], min(numeric[-1] + 1 + lacks_one, len(columns)))
    return next((f"column {i + 1}" for i in inside if not any(columns[i])), None)


def _is_heading(rows: list[_Row], is_first: bool) -> bool:
    """Whether the first row is a header, or a title such as ``Kernel 3 x 3``."""
    first, last = (list(filter(None, row.cells)) for row in (rows[0], rows[-1]))
    if len(first) != len(last):
        return _is_word(first[0])
    is_annotated_value = len(first) == 1 and _NUMBER.fullmatch(first[0].split()[-1])
    return all(map(_is_word, first)) and (is_first or not is_annotated_value)


def _holds_values(cells: Sequence[str], name: str, may_count_rows: bool) -> bool:
    if not any(cells):
        return bool(name)
    if may_count_rows and not name and _counts_up(cells):
        return False
    return not all(_is_word(cell) for cell in cells if cell)


def _values(rows: list[_Row]) -> np.ndarray:
    width = max(len(row.cells) for row in rows)
    marks = {mark for row in rows for cell in row.cells for mark in ".," if mark in cell}
    values = np.empty((len(rows), width))
    for index, (line, cells) in enumerate(rows):
        if len(cells) < width or not all(cells):
            count = sum(map(bool, cells))
            raise Refusal(f"line {line} has {count} values where the table has {width} columns")
        for column, cell in enumerate(cells):
            number = _NUMBER.fullmatch(cell)
            if number is None:
                raise Refusal(f"line {line}: {cell[:40]!r} is not a number")
            if len(marks) > 1 and "," in cell:
                raise Refusal(
                    f"line {line}: {cell!r} has a comma where other numbers have a decimal point; "
                    "use one decimal mark and no thousands separator"
                )
            values[index, column] = float(number[1].replace(",", ".")) / float(number[2] or 1)
    return values
