"""Write files safely: atomically, and with no CSV cell that a spreadsheet would run."""

import os
from contextlib import suppress
from pathlib import Path

from slicewise.errors import UsageError


def write_whole(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Replace a file atomically, so that a failure leaves the old content in place.

    An existing file keeps its permissions. It keeps its owner too, if the caller is root or is
    that owner. A new file gets `mode`, less the umask. A pipe or a device is written to directly.
    """
    try:
        if path.exists() and not path.is_file():  # a pipe or a device
            path.write_bytes(content)
            return
        target = path.resolve()
        partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
        partial.unlink(missing_ok=True)  # a killed process with the same id may have left it
        try:
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                old = target.stat()
                with suppress(OSError, AttributeError):  # Windows has no chown
                    os.chown(partial, old.st_uid, old.st_gid)
                partial.chmod(old.st_mode)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}.") from error


def csv_cell(value: object) -> object:
    """Return a value for a CSV file, escaped so that a spreadsheet cannot run it as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
