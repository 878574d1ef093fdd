"""Replaces a file only when the new one is complete."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridrel.errors import InputError, Problem


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` if the block succeeds."""
    target = Path(path).resolve()  # write through a link, not over it
    temporary = target.parent / f".gridrel-{secrets.token_hex(6)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(Problem("it exists, and is not a file", str(path)))
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            # Excel locks what it has open. Find that out before any file of a set is replaced.
            target.open("r+b").close()
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        hint = "; is it open in another program?" if isinstance(error, PermissionError) else ""
        cause = f"it cannot be written: {error.strerror or error}{hint}"
        raise InputError(Problem(cause, str(path))) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
