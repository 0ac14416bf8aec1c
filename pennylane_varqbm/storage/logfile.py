"""The file of a checkpoint: a header, then records that are only ever appended.

Each record costs the same time however many came before. A crash or a full disk can tear only the
last line, which is then left out.
"""

import contextlib
import json
import os
import re
import sys
from typing import Any, BinaryIO

from ..errors import FileFormatError
from . import files

_KIND = "checkpoint"
_BOM = "ï»¿"  # As Latin-1 reads the mark that some editors put before UTF-8.
_SPACE = re.compile(r"\s*")


class LogFile:
    """A checkpoint's file, which this process holds alone until ``close``.

    Attributes:
        header: What the run is; ``None`` while the file is empty.
        records: The whole records, in order.
        version: Its format. A file of an earlier one is written anew, from ``header`` and
            ``records``, before anything is added.
    """

    def __init__(self, path: files.FilePath) -> None:
        self._path, self._target = path, files.locate_for_writing(path)
        self.header: Any = None
        self.records: list[Any] = []
        self._end, self.version = 0, files.VERSION
        self._file = self._open()
        try:
            if data := files.read_own(self._file, path, _KIND):
                self._parse(data)
        except BaseException:
            self._file.close()
            raise

    def begin(self, header: Any) -> None:
        """Write the header of an empty file."""
        self._write(files.wrap(_KIND, header))
        self.header = header

    def append(self, record: Any) -> None:
        """Add a record, and wait until it is on the disk."""
        if self.version < files.VERSION:
            self._upgrade()
        self._write(_line(len(self.records), record))
        self.records.append(record)

    def close(self) -> None:
        """Let other processes have the file."""
        self._file.close()

    def _open(self) -> BinaryIO:
        while True:
            try:
                file: BinaryIO = self._target.open("a+b", buffering=0)
            except OSError as error:
                if self._target.exists():  # A finished run can still be read back.
                    return self._target.open("rb")
                raise OSError(
                    error.errno,
                    f"Cannot create the checkpoint {self._path} ({error.strerror}). Use a folder "
                    "that you can write to",
                ) from None
            if not _lock(file):
                file.close()
                raise FileFormatError(
                    f"Another run is using the checkpoint {self._path}. Wait until it ends, or "
                    "give each run a path of its own."
                )
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), self._target.stat()):
                    return file
            file.close()  # Its holder replaced it meanwhile.

    def _parse(self, data: bytes) -> None:
        text, decoder = data.decode("latin-1"), json.JSONDecoder()  # We write only ASCII.
        try:
            document, end = decoder.raw_decode(text, _skip(text, 3 if text.startswith(_BOM) else 0))
        except (ValueError, RecursionError) as error:
            raise files.unreadable(self._path, error) from None
        self.version, self.header = files.unwrap(document, self._path, _KIND)
        if not isinstance(self.header, dict):
            raise files.damaged(self._path)
        if self.version == 1:
            entries = self.header.pop("entries", None)
            if not isinstance(entries, list):
                raise files.damaged(self._path)
            self.records = [{"entry": entry} for entry in entries]
        while (start := _skip(text, end)) < len(text):
            try:
                (stated, record), after = decoder.raw_decode(text, start)
                intact = stated == _mark(len(self.records), record) and isinstance(record, dict)
            except (ValueError, TypeError, RecursionError):
                intact = False
            if not intact and "\n" in text[start:]:
                raise files.damaged(self._path, f" at record {len(self.records) + 1}")
            if not intact:
                break
            self.records.append(record)
            end = after
        self._end = start

    def _write(self, line: bytes) -> None:
        try:
            self._file.truncate(self._end)
            rest = memoryview(line)
            while rest:
                rest = rest[self._file.write(rest) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._end)
            raise self._unwritable(error) from error
        self._end += len(line)

    def _upgrade(self) -> None:
        """Replace a file of an earlier format in one step."""
        lines = [_line(index, record) for index, record in enumerate(self.records)]
        data = files.wrap(_KIND, self.header) + b"".join(lines)
        if sys.platform == "win32":  # There, an open file cannot be replaced.
            self._file.close()
        try:
            with files.drafted(self._target, data):
                pass
        except OSError as error:
            raise self._unwritable(error) from error
        with contextlib.closing(self._file):
            self._file = self._open()
        self._end, self.version = len(data), files.VERSION

    def _unwritable(self, error: OSError) -> OSError:
        return OSError(
            error.errno,
            f"Cannot write the checkpoint {self._path} ({error.strerror or error}). It holds all "
            "that was finished before. Make room or allow writing, and repeat the call",
        )


def _skip(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _mark(index: int, record: Any) -> str:
    return files.checksum([index, record])[:16]


def _line(index: int, record: Any) -> bytes:
    return json.dumps([_mark(index, record), record]).encode() + b"\n"


def _lock(file: BinaryIO) -> bool:
    """False if another holds the file. The system frees a lock when its process dies."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # Some network file systems have no locks.
        pass
    return True
