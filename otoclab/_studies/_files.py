"""Writing files so that a crash leaves the old contents or the new, never a part."""

import os
import shutil
import tempfile
import uuid
from pathlib import Path


def write_atomically(path: Path, data: bytes) -> None:
    """A symbolic link is followed, and an existing file keeps its permissions."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            path.write_bytes(data)
            return
        with partial.open("wb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if partial.exists():
            partial.unlink()


def prepare_folder(folder: str | os.PathLike[str], *names: str) -> Path:
    """Makes the folder, and proves that these files can be written in it."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        reason = "it is a file" if path.is_file() else error.strerror
        raise OSError(f"cannot write to the folder {path}: {reason}; choose another") from None
    for name in names:
        if (path / name).is_dir():
            raise OSError(f"cannot write {path / name}: it is a folder; move it, or choose another")
    return path
