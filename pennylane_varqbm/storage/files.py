"""Versioned, checksummed JSON files that are written atomically."""

import contextlib
import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import FileFormatError

FilePath = str | os.PathLike[str]
VERSION = 5
_PREFIX = "pennylane-varqbm/"
_GLANCE = 1 << 16  # Bytes at each end of a large file, one of which must name our format.
# Where the content of version 1 holds floats. Its checksum tells 1.0 from 1, and other tools don't.
_FLOATS = {"weights", "fixed", "beta", "theta", "history", "thetas", "loss", "residual"}
_FLOATS |= {"histories", "tolerance", "regularization", "initial_params", "entries"}


def digest(content: Any) -> str:
    """The SHA-256 of JSON content, whatever its layout and the order of its keys."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def checksum(content: Any) -> str:
    """The digest of the content with every whole number written as an integer."""
    return digest(json.loads(json.dumps(content, allow_nan=False), parse_float=_number))


def locate(path: FilePath) -> Path:
    """The file that a path names, which may begin with ``~``."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the path of a file.")
    return target


def locate_for_writing(path: FilePath) -> Path:
    """As :func:`locate`, for a file whose folder must exist."""
    target = locate(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    return target


def wrap(kind: str, content: Any) -> bytes:
    """The content under its format, version and checksum, as one line."""
    header = {"format": _PREFIX + kind, "version": VERSION, "sha256": checksum(content)}
    return json.dumps({**header, "content": content}).encode() + b"\n"


def unwrap(document: Any, path: FilePath, *kinds: str) -> tuple[int, Any]:
    """The version and the content of an intact document of one of these kinds."""
    found = document.get("format") if isinstance(document, dict) else None
    if found not in [_PREFIX + kind for kind in kinds]:
        raise _foreign(path, kinds[0], f" (its format is {found!r:.60})" if found else "")
    version = document.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise FileFormatError(
            f"{path} has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade pennylane-varqbm."
        )
    with contextlib.suppress(KeyError, ValueError, TypeError, OverflowError, RecursionError):
        content, stated = document["content"], document["sha256"]
        if version in range(2, VERSION + 1) and stated == checksum(content):
            return int(version), content
        if version == 1 and stated == digest(content):
            return 1, content
        if version == 1 and stated == digest(restored := _with_floats(content)):
            return 1, restored
    raise damaged(path)


def damaged(path: FilePath, detail: str = "") -> FileFormatError:
    """The error for a file that is ours, but not as we wrote it."""
    return FileFormatError(f"{path} is damaged or was edited{detail}. Use an intact copy.")


def unreadable(path: FilePath, error: Exception) -> FileFormatError:
    """The error for a file that does not parse."""
    return FileFormatError(
        f"{path} is truncated or is not JSON ({error!s:.80}). Use an intact copy or another path."
    )


@contextlib.contextmanager
def drafted(target: Path, data: bytes) -> Iterator[BinaryIO]:
    """Write a file beside the target, and put it in the target's place when the block ends."""
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w+b") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write(path: FilePath, kind: str, content: Any) -> None:
    """Replace the file in one step, so that a crash leaves the old one or the new one."""
    try:
        data = wrap(kind, content)
    except TypeError as error:
        raise TypeError(
            f"Wire labels must be numbers, strings or tuples of them to be saved ({error})."
        ) from None
    with drafted(locate_for_writing(path), data):
        pass


def read(path: FilePath, kind: str, *others: str) -> Any:
    """The content of an intact file of one of these kinds."""
    with locate(path).open("rb") as file:
        data = read_own(file, path, kind)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if f'"{_PREFIX}checkpoint"'.encode() in data[:100]:
            raise _foreign(path, kind, " (it is a checkpoint)") from None
        raise unreadable(path, error) from None
    return unwrap(document, path, kind, *others)[1]


def read_own(file: BinaryIO, path: FilePath, kind: str) -> bytes:
    """All of the file, unless it is large and a glance shows that it is not ours."""
    size = file.seek(0, os.SEEK_END)
    if size > 2 * _GLANCE:
        ends = b"".join(file.read(_GLANCE) for at in (0, size - _GLANCE) if file.seek(at) == at)
        if _PREFIX[:-1].encode() not in ends.replace(b"\0", b""):
            raise _foreign(path, kind, "")
    file.seek(0)
    return file.read()


def _foreign(path: FilePath, kind: str, note: str) -> FileFormatError:
    return FileFormatError(f"{path} is not a pennylane-varqbm {kind}{note}. Check the path.")


def _number(text: str) -> int | float:
    value = float(text)
    return int(value) if value.is_integer() else value


def _with_floats(value: Any, floats: bool = False) -> Any:
    """Content of version 1 as it was written, after a tool has turned 1.0 into 1."""
    if isinstance(value, dict):
        restored = {key: _with_floats(entry, key in _FLOATS) for key, entry in value.items()}
        for gate in restored.get("gates", ()):
            gate[3:] = [[index, float(weight)] for index, weight in gate[3]], float(gate[4])
        return restored
    if isinstance(value, list):
        return [_with_floats(entry, floats) for entry in value]
    return float(value) if floats and isinstance(value, int) else value
