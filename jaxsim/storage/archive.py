"""Files on disk: a zip of a JSON header and NumPy arrays, replaced whole or not at all."""

import contextlib
import errno
import io
import json
import os
import sys
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from jaxsim.core.errors import ArgumentError, JaxsimError

# Dicts, lists, strings, numbers and None, as in JSON, and NumPy arrays.
Record: TypeAlias = Any
T = TypeVar("T")

VERSION = 1
_FORMAT = "jaxsim"
_HEADER = "header.json"
_ARRAY = "$array"


class StorageError(JaxsimError, OSError, ValueError):
    """A checkpoint or a saved result cannot be read, written or used. The file is unchanged.

    Attributes:
        partial: The result that could not be written, or None. It can be saved elsewhere.
    """

    partial: Any = None
    # The identity of the job in a checkpoint that was refused as another job's.
    _other: Any = None
    # What this job might take over from that one, to be the same.
    _tuning: Any = None


def as_path(name: str, value: Any) -> Path:
    """A user's path, with links followed, so that one file has one lock."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ArgumentError(f"{name} must be the path of a file, not {value!r}.")
    path = Path(value).expanduser().resolve()
    if path.exists() and not path.is_file():
        raise StorageError(f"{path} is a folder or a device. Give the path of a file.")
    return path


def write(path: Path, record: Record) -> None:
    """Replace a file, whose lock the caller holds. A crash leaves the old one or the new one."""
    arrays: dict[str, np.ndarray] = {}
    header = _without_arrays({"format": _FORMAT, "version": VERSION, **record}, "", arrays)
    draft = path.with_name(path.name + ".partial")
    try:
        with open(draft, "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, json.dumps(header))
                for name, array in arrays.items():
                    with archive.open(name, "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise StorageError(
            f"{path} could not be written: {error.strerror}. What it held before is intact."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read(path: Path, build: Callable[[Record], T]) -> T:
    """What `build` makes of a file's record."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise StorageError(f"{path} could not be read: {error.strerror}.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:

            def with_arrays(node: dict[str, Any]) -> Any:
                if _ARRAY not in node:
                    return node
                # A member that is read whole has its checksum tested before it is parsed.
                return np.load(io.BytesIO(archive.read(node[_ARRAY])), allow_pickle=False)

            header = archive.read(_HEADER)
            if (label := json.loads(header))["format"] != _FORMAT:
                raise ValueError(f"its format is {label['format']!r}")
            if label["version"] > VERSION:
                raise StorageError(
                    f"{path} has version {label['version']} of the file format, and this jaxsim "
                    f"reads up to version {VERSION}. Upgrade jaxsim."
                )
            return build(json.loads(header, object_hook=with_arrays))
    except (StorageError, MemoryError):
        raise
    except Exception as error:
        raise StorageError(
            f"{path} was not saved by jaxsim, or has been cut short or damaged "
            f"({type(error).__name__}: {error}). Restore it from a copy, or use another path."
        ) from error


def _without_arrays(node: Record, place: str, arrays: dict[str, np.ndarray]) -> Any:
    """Move a record's arrays into `arrays`, each named after its place."""
    if isinstance(node, np.ndarray):
        arrays[name := f"{place[1:]}.npy"] = node
        return {_ARRAY: name}
    if isinstance(node, dict):
        return {key: _without_arrays(item, f"{place}/{key}", arrays) for key, item in node.items()}
    if isinstance(node, list | tuple):
        return [_without_arrays(item, f"{place}/{i}", arrays) for i, item in enumerate(node)]
    return node


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be a file's only writer. The system releases the lock if the process is killed."""
    marker = path.with_name(path.name + ".lock")
    try:
        descriptor = _acquire(marker)
    except OSError as error:
        raise StorageError(f"{path} cannot be written: {error.strerror}.") from error
    if descriptor is None:
        raise StorageError(
            f"Another job is writing to {path}. Wait for it to end, or use another path."
        )
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            marker.unlink()
        os.close(descriptor)


def _acquire(marker: Path) -> int | None:
    descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        os.close(descriptor)
        return None
    except OSError as error:
        os.close(descriptor)
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise OSError(error.errno, "its file system does not support locks") from error
        raise
    with contextlib.suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), os.stat(marker)):
            return descriptor
    # The last holder removed the marker after we had opened it.
    os.close(descriptor)
    return _acquire(marker)


def save(result: Any, path: Any) -> None:
    """Write a result that has a `_record`."""
    path = as_path("path", path)
    with locked(path):
        write(path, result._record())
