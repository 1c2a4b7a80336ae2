"""CSV as people and spreadsheets save it."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from streamcc.core.errors import StreamccError
from streamcc.formats import documents

MOST_LINES = 500_000
MOST_CELLS = 5_000_000
_DELIMITERS = ",;\t|"
_FORMULA_STARTS = ("=", "+", "-", "@")
_TITLE_LINES = 20  # within which the header must come
_ALIASES = {"red": "r", "green": "g", "blue": "b", "file": "image", "filename": "image"}
_ALIASES |= {"l*": "l", "a*": "a", "b*": "b"}


class NoHeaderError(StreamccError):
    """No line names the columns that were asked for."""


def number(text: str) -> float | None:
    """A finite number with a decimal point or comma; None for anything else."""
    try:
        value = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


@dataclass(frozen=True)
class Row:
    """One line, by the lower-case names in the header."""

    path: Path
    line: int
    cells: dict[str, str]
    as_written: Sequence[tuple[str, str]] = ()  # each column's heading, and its cell

    def error(self, problem: str) -> StreamccError:
        """An error that names this line."""
        return StreamccError(f"{self.path}, line {self.line}: {problem}")

    def numbers(self, *columns: str) -> list[float]:
        """The finite numbers in these columns, with a decimal point or comma."""
        values = []
        for column in columns:
            text = self.cells.get(column, "")
            if (value := number(text)) is None:
                raise self.error(f"{column} must be a plain number, not {text!r}")
            values.append(value)
        # 1,234 is a decimal beside 0,567 and a thousand beside 567.
        texts = [self.cells[column] for column in columns]
        grouped = [text for text in texts if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text)]
        if grouped and any(re.fullmatch(r"\d{2,}|\d*\.\d+", text) for text in texts):
            raise self.error(f"{grouped[0]!r} is ambiguous; save without thousands separators")
        return values


def _clean(cell: str) -> str:
    return cell.strip().strip("\ufeff\u200b").strip()


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and cells."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [_clean(cell) for cell in cells]
    except csv.Error as error:
        raise StreamccError(f"{path}, line {reader.line_num}: {error}") from None


def _column(name: str, required: tuple[str, ...]) -> str:
    joined = re.sub(r"[\s-]+", "_", name.lower())
    return joined if joined in required else _ALIASES.get(name.lower(), name.lower())


def read(path: Path, *required: str, single: tuple[str, ...] = ()) -> list[Row]:
    """The rows below the first line that names every `required` column.

    Neither those nor the `single` ones may stand twice.
    """
    text = documents.read_text(path)
    if text.count("\n") > MOST_LINES:
        raise StreamccError(f"{path} is too long: the limit is {MOST_LINES:,} lines")
    if max(map(text.count, _DELIMITERS)) > MOST_CELLS:
        raise StreamccError(f"{path} is too large: the limit is {MOST_CELLS:,} cells")
    for delimiter in _DELIMITERS:
        lines = _lines(path, text, delimiter)
        for _, names in itertools.islice(lines, _TITLE_LINES):
            header = [_column(name, required + single) for name in names]
            if set(required) <= set(header):
                return _rows(path, header, names, lines, required + single)
    raise NoHeaderError(f"{path} needs a header line with the columns {', '.join(required)}")


def _rows(
    path: Path,
    header: list[str],
    names: list[str],
    lines: Iterator[tuple[int, list[str]]],
    single: tuple[str, ...],
) -> list[Row]:
    if twice := [name for name in single if header.count(name) > 1]:
        raise StreamccError(f"{path} has two columns named {twice[0]}")
    rows = []
    for line, cells in lines:
        comment = cells and cells[0].startswith("#") and not any(cells[1:])
        if any(cells) and cells != names and not comment:
            as_written = list(itertools.zip_longest(names, cells, fillvalue=""))
            rows.append(Row(path, line, dict(zip(header, cells, strict=False)), as_written))
            if any(cells[len(header) :]):
                raise rows[-1].error("it has more cells than the header; quote any decimal commas")
    if not rows:
        raise StreamccError(f"{path} has no rows below its header")
    return rows


def text_cell(text: str) -> str:
    """Users' text as a CSV cell that no spreadsheet takes for a formula."""
    text = f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return '"{}"'.format(text.replace('"', '""')) if set(text) & set(',"\r\n') else text


def plain_cell(cell: str) -> str:
    """The text that `text_cell` was given."""
    is_guarded = cell.startswith("'") and cell[1:].lstrip().startswith(_FORMULA_STARTS)
    return cell[1:] if is_guarded else cell
