"""NumPy's structured arrays, with members that mypy and an editor can see."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from avaloc.arrays import Array

Inner = TypeVar("Inner", bound="RecordArray")


class Member:
    """One member of every record. A size that is a name is given when the array is made."""

    def __init__(self, *shape: int | str, kind: Any = float) -> None:
        self.shape = shape
        self.kind = kind

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, records: None, owner: type) -> Self: ...
    @overload
    def __get__(self, records: "RecordArray", owner: type) -> Array: ...
    def __get__(self, records: "RecordArray | None", owner: type) -> Self | Array:
        return self if records is None else records.raw[self.name]

    def __set__(self, records: "RecordArray", value: ArrayLike) -> None:
        records.raw[self.name] = value


class Nested(Generic[Inner]):
    """A member that is a record itself."""

    shape = ()

    def __init__(self, inner: type[Inner]) -> None:
        self._inner = inner
        self.kind = inner.dtype()

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, records: "RecordArray", owner: type) -> Inner:
        return self._inner(records.raw[self.name])


class RecordArray:
    """Indexing picks records, as in NumPy: one index or a slice gives a view, and an array of them a copy."""

    __slots__ = ("raw",)
    members: ClassVar[tuple[Member, ...]] = ()

    def __init__(self, raw: Any) -> None:
        self.raw = raw

    def __init_subclass__(cls) -> None:
        declared = (value for base in reversed(cls.__mro__) for value in vars(base).values())
        cls.members = tuple(value for value in declared if isinstance(value, Member | Nested))  # type: ignore[misc]

    @classmethod
    @functools.lru_cache(maxsize=256)
    def dtype(cls, **sizes: int) -> np.dtype:
        shapes = (tuple(sizes[n] if isinstance(n, str) else n for n in one.shape) for one in cls.members)
        layout = [(one.name, one.kind, shape) for one, shape in zip(cls.members, shapes, strict=True)]
        return np.dtype(layout, align=True)

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...], **sizes: int) -> Self:
        return cls(np.zeros(shape, cls.dtype(**sizes)))

    def __len__(self) -> int:
        return len(self.raw)

    def __iter__(self) -> Iterator[Self]:
        return map(type(self), self.raw)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.raw[index])

    def __setitem__(self, index: Any, records: Self) -> None:
        self.raw[index] = records.raw

    def copy(self) -> Self:
        return type(self)(self.raw.copy())

    def repeated(self, count: int) -> Self:
        """Copies of one record."""
        return type(self)(np.repeat(self.raw[None], count))


def joined(*parts: Inner) -> Inner:
    """As `np.concatenate`, which is slow for structured arrays."""
    raw = [np.ascontiguousarray(part.raw).view(np.uint8) for part in parts]
    return type(parts[0])(np.concatenate(raw).view(parts[0].raw.dtype))
