"""The files of a SigMF recording lie in a folder or in an archive, which is read without unpacking."""

import contextlib
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from avaloc.errors import InputError


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def describe(self, name: str) -> str:
        return str(self.path / name)

    def names(self) -> list[str]:
        return [path.name for path in self.path.iterdir()] if self.path.is_dir() else []

    def size(self, name: str) -> int | None:
        path = self.path / name
        return path.stat().st_size if path.is_file() else None

    def open(self, name: str) -> contextlib.AbstractContextManager[IO[bytes]]:
        return (self.path / name).open("rb")

    def find(self, name: str) -> str:
        """`name` as the folder spells it."""
        if self.size(name) is not None:
            return name
        for other in self.names():
            if other.lower() == name.lower() and self.size(other) is not None:
                return other
        raise InputError(
            f"{self.describe(name)}: no such file; a SigMF recording is a -meta and a -data file"
        )


class Tar(Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with tarfile.open(path) as archive:
            self._members = {member.name: member for member in archive if member.isfile()}

    def names(self) -> list[str]:
        return list(self._members)

    def size(self, name: str) -> int | None:
        return self._members[name].size if name in self._members else None

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        # A handle for each member: channels that shared one would rewind the decompressor at every chunk.
        with tarfile.open(self.path) as archive:
            yield archive.extractfile(self._members[name])  # type: ignore[misc]


class Zip(Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with zipfile.ZipFile(path) as archive:
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{path}: the archive is encrypted; unpack it first")
            self._sizes = {member.filename: member.file_size for member in archive.infolist()}

    def names(self) -> list[str]:
        return list(self._sizes)

    def size(self, name: str) -> int | None:
        return self._sizes.get(name)

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(self.path) as archive, archive.open(name) as file:
            yield file
