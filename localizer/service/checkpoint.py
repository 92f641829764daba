"""A session as it stood at some entry of its journal, so that a restart need not compute it all again.

It is only a cache: one that does not belong to this journal, these settings and this code is ignored.
"""

import contextlib
import enum
import functools
import hashlib
import io
import os
import pickle
import sys
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import scipy

import avaloc
from avaloc.settings import Settings

from .session import Session

_TAIL_BYTES = 1 << 16  # of the journal, by which it is known again
# Beyond our own classes, all that a session is made of.
_FOREIGN = {
    "deque",
    "OrderedDict",
    "defaultdict",
    "set",
    "frozenset",
    "range",
    "complex",
    "slice",
    "list",
    "dict",
}
_FOREIGN |= {"dtype", "ndarray", "_reconstruct", "_frombuffer", "scalar", "_rebuild", "rebuild"}
_LIBRARIES = ("builtins", "collections", "numpy", "msgspec")


class Bookmark(NamedTuple):
    """How far the files had come when an entry was made."""

    journal: int = 0
    spool: int = 0


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Some Pythons store an enum's member as a call of `getattr`, which `_Unpickler` refuses."""
        return (type(value), (value.value,)) if isinstance(value, enum.Enum) else NotImplemented


class _Unpickler(pickle.Unpickler):
    """Makes data, and calls nothing else: journals are passed around with the files beside them."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] in _LIBRARIES and name in _FOREIGN:
            return super().find_class(module, name)
        if module.startswith(("avaloc.localizer.", "avaloc.records", "avaloc.settings.")):
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name}")


@functools.cache
def _code() -> bytes:
    digest = hashlib.sha256(f"{sys.version} {np.__version__} {scipy.__version__}".encode())
    core, localizer = Path(avaloc.__file__).parent, Path(__file__).parents[1]
    for path in sorted([*core.glob("*.py"), *core.glob("settings/*.py"), *localizer.rglob("*.py")]):
        digest.update(path.read_bytes())
    return digest.digest()


def freeze(session: Session, bookmark: Bookmark) -> tuple[Bookmark, bytes]:
    _Pickler(frozen := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(session)
    return bookmark, frozen.getvalue()


class Checkpoint:
    def __init__(self, journal: Path, settings: Settings) -> None:
        self.path = journal.with_name(f"{journal.name}.checkpoint")
        self._journal = journal
        self._basis = _code() + msgspec.json.encode([settings.solver, settings.search])

    def save(self, bookmark: Bookmark, frozen: bytes) -> None:
        """The journal must be on the disk up to `bookmark`. Failing costs only time at the next start."""
        draft = self.path.with_name(f"{self.path.name}.new")
        try:
            with draft.open("wb") as file:
                file.write(msgspec.json.encode([*bookmark, self._seal(bookmark, frozen)]) + b"\n" + frozen)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()

    def load(self) -> tuple[Session, Bookmark] | None:
        try:
            head, _, frozen = self.path.read_bytes().partition(b"\n")
            journal, spool, seal = msgspec.json.decode(head, type=tuple[int, int, str])
            if seal != self._seal(bookmark := Bookmark(journal, spool), frozen):
                return None
            session = _Unpickler(io.BytesIO(frozen)).load()
        except Exception:  # whatever is wrong with it, the journal has the truth
            return None
        return (session, bookmark) if isinstance(session, Session) else None

    def _seal(self, bookmark: Bookmark, frozen: bytes) -> str:
        with self._journal.open("rb") as file:
            file.seek(start := max(bookmark.journal - _TAIL_BYTES, 0))
            tail = file.read(bookmark.journal - start)
        return hashlib.sha256(self._basis + repr(bookmark).encode() + tail + frozen).hexdigest()
