"""Block parameters that take effect while the flowgraph runs."""

from typing import Any

import msgspec

from avaloc import toml_files


class LiveSetting:
    """A property that mirrors an entry of the block's `wanted`.

    GRC assigns to it from the GUI thread. That swaps in a whole new dict, which `work` picks up.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, block: Any, owner: type | None = None) -> Any:
        return self if block is None else block.wanted[self._name]

    def __set__(self, block: Any, value: Any) -> None:
        block.wanted = block.wanted | {self._name: value}

    fset = __set__  # GRC looks for this to tell that an embedded block's parameter is live


def checked(values: dict[str, Any], section: type[msgspec.Struct], block: str) -> Any:
    """`values` as a table of the settings file, under the same limits."""
    plain = {key: value if isinstance(value, str) else float(value) for key, value in values.items()}
    return toml_files.convert(plain, section, block)
