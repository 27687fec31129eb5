"""The CSV file of a study: one line for each row, appended as it finishes."""

import csv
import io
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, Any

from filelock import lock_descriptor

from ..errors import InputError, warn
from ..files import as_text_cell, check_replaceable, write_atomically
from .columns import FORMAT, RESULTS, VERSION_COLUMN, Row, lowest_format, one_line, result_columns
from .grid import Point


class Ledger(ExitStack):
    """A study's open CSV file. `finished` holds the results of its earlier runs, by key."""

    def __init__(self, path: Path, points: Sequence[Point]) -> None:
        super().__init__()
        self.path, self.finished = path.resolve(), dict[str, Row]()
        self._results = result_columns(points[0].values)
        self._newest = [*points[0].values, *self._results.values(), VERSION_COLUMN]
        self._added = self._results["approximate"]
        """The column that format 1 lacks."""
        self._header = [column for column in self._newest if column != self._added]
        with self._reporting(), ExitStack() as opening:
            check_replaceable(path, _is_study)
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not an ordinary file. Choose another name.")
            self.path.parent.mkdir(parents=True, exist_ok=True)
            opening.push(super().__exit__)  # so that a refusal closes the file
            self._file = self.enter_context(_locked(self.path))
            content = self._file.read()
            if (kept := self._kept(content, points)) != content:
                self._replace(kept)
            opening.pop_all()

    def append(self, row: Row) -> None:
        with self._reporting():
            if lowest_format(row, self._results) > self._format:
                self._replace(self._upgraded() + self._line_of(row))
                return
            self._file.write(self._line_of(row))
            self._file.flush()
            os.fsync(self._file.fileno())

    @property
    def _format(self) -> int:
        return FORMAT if self._added in self._header else 1

    def _line_of(self, row: Row) -> bytes:
        return _line([*(row[column] for column in self._header[:-1]), self._format])

    def _replace(self, content: bytes) -> None:
        """Whole or not at all. The lock on the old file is held until the study ends."""
        if sys.platform == "win32":  # where an open file cannot be replaced
            self._file.close()
        write_atomically(self.path, content)
        self._file = self.enter_context(_locked(self.path))

    def _upgraded(self) -> bytes:
        """The file with the added column before the key. Other cells keep their very bytes."""
        self._file.seek(0)
        header = [*self._header[:-2], self._added, *self._header[-2:]]
        lines = [_line(header)]
        for number, line in enumerate(_lines(self._file.read())[1:], 2):
            record = self._record(self._header, line, number)
            ending = _line([_unapproximated(record), record["key"], FORMAT])
            lines.append(line.rsplit(b",", 2)[0] + b"," + ending)
        self._header = header
        return b"".join(lines)

    def _kept(self, content: bytes, points: Sequence[Point]) -> bytes:
        """The file less any torn last line, and less the crashed rows that will be tried again."""
        lines = _lines(content)
        header = _cells(lines[0]) if lines else self._header
        records = [self._record(header, line, number) for number, line in enumerate(lines[1:], 2)]
        study, wanted = points[0].key.partition("-")[0], {point.key for point in points}
        if any(not record["key"].startswith(f"{study}-") for record in records):
            self._set_aside(content)
            return _line(self._header)
        if not records:
            return _line(self._header)
        if sorted(header) not in (sorted(self._header), sorted(self._newest)):
            raise InputError(f"{self.path}: its columns were changed. Choose another name.")
        self._header, kept = header, lines[:1]
        for number, (line, record) in enumerate(zip(lines[1:], records, strict=True), 2):
            if record["status"] != "crashed" or record["key"] not in wanted:
                self.finished[record["key"]] = self._parsed(record, number)
                kept.append(line)
        return b"".join(kept)

    def _record(self, header: list[str], line: bytes, number: int) -> dict[str, str]:
        if len(cells := _cells(line)) != len(header) or "key" not in header:
            raise self._edited(number)
        if cells[-1].isdecimal() and int(cells[-1]) > FORMAT:
            raise InputError(f"{self.path} has format {cells[-1]}, not {FORMAT}. Upgrade qmr_qsim.")
        return dict(zip(header, cells, strict=True))

    def _parsed(self, record: dict[str, str], number: int) -> Row:
        record = {self._added: _unapproximated(record), **record}
        cells = {name: record[column] for name, column in self._results.items()}
        try:
            return {name: RESULTS[name](cell) for name, cell in cells.items() if cell}
        except ValueError:
            raise self._edited(number) from None

    def _edited(self, number: int) -> InputError:
        return InputError(
            f"{self.path}: line {number} was changed since it was written, perhaps by a "
            "spreadsheet. Delete the line to count it again, or choose another name."
        )

    def _set_aside(self, content: bytes) -> None:
        names = (self.path.with_stem(f"{self.path.stem}.old{number}") for number in count(1))
        write_atomically(aside := next(p for p in names if not os.path.lexists(p)), content)
        warn(
            f"{self.path.name} held rows of another model, other settings or another version. "
            f"They are now in {aside.name}."
        )

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}.") from None


@contextmanager
def _locked(path: Path) -> Iterator[IO[bytes]]:
    """Open the file to read and append, and lock it, since two studies would double its rows.

    The lock is on the file itself, so it ends with the process and leaves no lock file behind.
    On SMB shares only the descriptor that holds the lock may read or write.
    """
    with path.open("a+b") as file:
        # On Windows a lock would also keep the user from reading the rows so far.
        if sys.platform != "win32":
            with suppress(OSError):  # some clusters' file systems have no locks
                if not lock_descriptor(file.fileno(), blocking=False):
                    raise InputError(f"another study is writing {path}.")
        file.seek(0)
        yield file


def _is_study(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(1 << 16).rstrip().endswith(f",key,{VERSION_COLUMN}".encode())


def _unapproximated(record: dict[str, str]) -> str:
    """The cell that a row of format 1 would have in the column `approximate`."""
    return "False" if record["status"] == "ok" else ""


def _lines(content: bytes) -> list[bytes]:
    return [line + b"\n" for line in content.split(b"\n")[:-1] if line.strip()]


def _line(values: Iterable[Any]) -> bytes:
    """Cells hold no line breaks, so whatever follows the file's last one is a torn row."""
    text = io.StringIO()
    cells = (as_text_cell(one_line(v)) if isinstance(v, str) else v for v in values)
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode(errors="replace")


def _cells(line: bytes) -> list[str]:
    try:
        cells = next(csv.reader([line.decode("utf-8-sig", "replace")]))
    except csv.Error:
        return []
    return [cell.removeprefix("'") for cell in cells]
