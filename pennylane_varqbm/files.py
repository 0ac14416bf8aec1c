"""Versioned, checksummed JSON files that are written atomically."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

from .errors import FileFormatError

FilePath = str | os.PathLike[str]
VERSION = 1
_PREFIX = "pennylane-varqbm/"


def digest(content: Any) -> str:
    """The SHA-256 of JSON content, whatever its layout and the order of its keys."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def locate(path: FilePath) -> Path:
    """The file that a path names, which may begin with ``~``."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the path of a file.")
    return target


def write(path: FilePath, kind: str, content: Any) -> None:
    """Replace the file in one step, so that a crash leaves the old one or the new one."""
    target = locate(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    header = {"format": _PREFIX + kind, "version": VERSION, "sha256": digest(content)}
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps({**header, "content": content}) + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: FilePath, kind: str) -> Any:
    """The content of an intact file of this kind."""
    try:
        document = json.loads(locate(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise FileFormatError(
            f"{path} is truncated or is not JSON ({error}). Use an intact copy or another path."
        ) from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != _PREFIX + kind:
        note = f" (its format is {found!r})" if found else ""
        raise FileFormatError(f"{path} is not a pennylane-varqbm {kind}{note}. Check the path.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise FileFormatError(
            f"{path} has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade pennylane-varqbm."
        )
    try:
        intact = version == VERSION and document["sha256"] == digest(document["content"])
    except (KeyError, ValueError):
        intact = False
    if not intact:
        raise FileFormatError(f"{path} is damaged or was edited. Use an intact copy.")
    return document["content"]
