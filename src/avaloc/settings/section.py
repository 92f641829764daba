"""The base of every table in the settings file."""

from typing import Annotated

from msgspec import Meta, Struct

# A path relative to the settings file. Empty means none.
FilePath = Annotated[str, Meta(extra={"path": True})]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """Subclasses check what bounds cannot express in `__post_init__`, raising ValueError."""
