"""The file of a checkpoint: a header, then records that are only ever appended.

Each record costs the same time however many came before. A crash or a full disk can tear only the
last line, which is then left out.
"""

import contextlib
import json
import os
import re
from typing import Any, BinaryIO

from ..errors import FileFormatError
from . import files
from .earlier import checkpoints as earlier
from .specs import checksum

_KIND = "checkpoint"
_BOM = "ï»¿"  # As Latin-1 reads the mark that some editors put before UTF-8.
_SPACE = re.compile(r"\s*")


class LogFile:
    """A checkpoint's file, which this process holds alone until ``close``.

    A file of an earlier format is converted as it is read. It is written anew, from ``header`` and
    ``records``, before anything is added.

    Attributes:
        header: What the run is; ``None`` while the file is empty.
        records: The whole records, in order.
    """

    def __init__(self, path: files.FilePath) -> None:
        self._path, self._target = path, files.locate_for_writing(path)
        self.header: Any = None
        self.records: list[Any] = []
        self._end, self._is_converted = 0, False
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
        if self._is_converted:
            self._rewrite()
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
            self._lock(file)
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), self._target.stat()):
                    return file
            file.close()  # Its holder replaced it meanwhile.

    def _lock(self, file: BinaryIO) -> None:
        """The system frees the lock when the file is closed, or when its process dies."""
        import portalocker

        try:
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            file.close()
            raise FileFormatError(
                f"Another run is using the checkpoint {self._path}. Wait until it ends, or give "
                "each run a path of its own."
            ) from None
        except portalocker.LockException:  # Some network drives have no locks.
            pass

    def _parse(self, data: bytes) -> None:
        text, decoder = data.decode("latin-1"), json.JSONDecoder()  # We write only ASCII.
        try:
            document, end = decoder.raw_decode(text, _skip(text, 3 if text.startswith(_BOM) else 0))
        except (ValueError, RecursionError) as error:
            raise files.unreadable(self._path, error) from None
        version, header = files.unwrap(document, self._path, _KIND)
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
        with files.reading(self._path):
            self.header, self.records = earlier.upgraded(version, header, self.records)
            self._is_converted = self.header is not header
            if not {"problem", "defaults"} <= self.header.keys():
                raise files.damaged(self._path)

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

    def _rewrite(self) -> None:
        """Replace the file in one step. Windows cannot do that while it is open."""
        lines = [_line(index, record) for index, record in enumerate(self.records)]
        data = files.wrap(_KIND, self.header) + b"".join(lines)
        if os.name == "nt":
            self._file.close()
        try:
            files.replace(self._target, data)
        except OSError as error:
            raise self._unwritable(error) from error
        with contextlib.closing(self._file):
            self._file = self._open()
        self._end, self._is_converted = len(data), False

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
    return checksum([index, record])[:16]


def _line(index: int, record: Any) -> bytes:
    return json.dumps([_mark(index, record), record]).encode() + b"\n"
