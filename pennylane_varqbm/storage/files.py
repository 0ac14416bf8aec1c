"""Versioned, checksummed JSON files that are written atomically."""

import contextlib
import json
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import FileFormatError
from .earlier import files as earlier
from .specs import VERSION, as_tuples, checksum, dumps

FilePath = str | os.PathLike[str]
_PREFIX = "pennylane-varqbm/"
_GLANCE = 1 << 16  # Bytes at each end of a large file, one of which must name our format.
_MALFORMED = (TypeError, ValueError, IndexError, AttributeError, OverflowError, RecursionError)


def locate(path: FilePath) -> Path:
    """The file that a path names, which may begin with ``~``."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the path of a file.")
    return target


def locate_for_writing(path: FilePath) -> Path:
    """The file that a path names, in a folder that must exist."""
    target = locate(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    return target


def wrap(kind: str, content: Any) -> bytes:
    """The content under its format, version and checksum, as one line."""
    header = {"format": _PREFIX + kind, "version": VERSION, "sha256": checksum(content)}
    return dumps({**header, "content": content}).encode() + b"\n"


def unwrap(document: Any, path: FilePath, *kinds: str) -> tuple[int, Any]:
    """The version and the content of an intact document of one of these kinds."""
    found = document.get("format") if isinstance(document, dict) else None
    if found not in [_PREFIX + kind for kind in kinds]:
        raise _foreign(path, kinds[0], f" (its format is {found!r:.60})" if found else "")
    version = document.get("version")
    require_known(version, path)
    with contextlib.suppress(KeyError, ValueError, TypeError, OverflowError, RecursionError):
        content, stated = document["content"], document["sha256"]
        if version in range(1, VERSION + 1) and stated == checksum(content):
            return int(version), content
        if (written := earlier.with_other_checksum(version, content, stated)) is not None:
            return int(version), written
    raise damaged(path)


def require_known(version: Any, source: FilePath) -> None:
    """Refuse a file or a pickle that a later release has written."""
    if isinstance(version, int | float) and version > VERSION:
        raise FileFormatError(
            f"{source} has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade pennylane-varqbm."
        )


def damaged(path: FilePath, detail: str = "") -> FileFormatError:
    """The error for a file that is ours, but not as we wrote it."""
    return FileFormatError(f"{path} is damaged or was edited{detail}. Use an intact copy.")


@contextlib.contextmanager
def reading(path: FilePath, only_keys: bool = False) -> Iterator[None]:
    """In this block, a missing key or other malformed content means that the file is damaged."""
    try:
        yield
    except FileFormatError:
        raise
    except KeyError as error:
        raise FileFormatError(f"{path} lacks the entry {error}. Use an intact copy.") from None
    except _MALFORMED as error:
        if only_keys:
            raise
        raise damaged(path, f" ({error!s:.100})") from None


def unreadable(path: FilePath, error: Exception) -> FileFormatError:
    """The error for a file that does not parse."""
    return FileFormatError(
        f"{path} is truncated or is not JSON ({error!s:.80}). Use an intact copy or another path."
    )


def replace(target: Path, data: bytes) -> None:
    """Replace a file in one step, so that a crash leaves the old one or the new one.

    The new file has the permissions of the old, and is never open to more people than that was.
    """
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    exists = target.exists()
    try:
        draft.touch(0o600 if exists else 0o666, exist_ok=False)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if exists:
            _copy_permissions(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(source: Path, draft: Path) -> None:
    """If the draft cannot join the source's group, its own group gets no access."""
    mode, group = stat.S_IMODE(source.stat().st_mode), source.stat().st_gid
    if draft.stat().st_gid != group:
        try:
            shutil.chown(draft, group=group)
        except OSError:
            mode &= ~stat.S_IRWXG
    with contextlib.suppress(PermissionError):  # Some drives have no permissions to set.
        draft.chmod(mode)


def write(path: FilePath, kind: str, content: Any) -> None:
    """Save a spec as a file of this kind."""
    try:
        data = wrap(kind, content)
    except TypeError as error:
        raise TypeError(
            f"Wire labels must be numbers, strings or tuples of them to be saved ({error})."
        ) from None
    replace(locate_for_writing(path), data)


def read(path: FilePath, kind: str, *others: str) -> Any:
    """The spec in an intact file of one of these kinds, in today's format."""
    with locate(path).open("rb") as file:
        data = read_own(file, path, kind)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if f'"{_PREFIX}checkpoint"'.encode() in data[:100]:
            raise _foreign(path, kind, " (it is a checkpoint)") from None
        raise unreadable(path, error) from None
    with reading(path):
        return as_tuples(earlier.upgraded(*unwrap(document, path, kind, *others)))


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
