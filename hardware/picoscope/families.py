"""Pico's driver families: how they differ, and where their libraries are found."""

import ctypes
import ctypes.util
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from avaloc.errors import DeviceError, InputError

INSTALL_FOLDER = Path("/opt/picoscope/lib")

# Full scale in volts, by the drivers' number for the range. Each model accepts a part of these.
RANGES_V = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)
COMMON_RANGE_V = 1.0  # every model has it


@dataclass(frozen=True)
class Family:
    name: str
    models: str
    inputs: int = 4  # on the largest model
    legacy: bool = False  # the interface from before the "a" drivers
    open_arguments: tuple[int, ...] = ()  # after the serial number
    oversample: tuple[int, ...] = ()  # an argument of the block calls that later drivers dropped


_RESOLUTION_14_BITS = 2  # the finest that allows three channels

FAMILIES = {
    family.name: family
    for family in (
        Family("ps4000a", "4444, 4824, 4000A series", inputs=8),
        Family("ps5000a", "5000A, B and D series", open_arguments=(_RESOLUTION_14_BITS,)),
        Family("ps3000a", "3000A, B and D series", oversample=(1,)),
        Family("ps2000a", "2405A, 2406B to 2408B", oversample=(1,)),
        Family("ps3000", "3423, 3424, 3425", legacy=True),
    )
}


def load_library(family: Family, path: str = "") -> ctypes.CDLL | None:
    """The family's driver, or None if it is not there. `path` is the file or its folder."""
    if path and not Path(path).exists():
        raise InputError(f"{path}: no such file or folder (picoscope.library)")
    for candidate in _candidates(family, path):
        try:
            library = ctypes.CDLL(candidate)
        except OSError as error:
            if str(error).startswith(f"{candidate}: cannot open") and not Path(candidate).is_file():
                continue
            raise DeviceError(f"a PicoScope driver cannot be loaded: {error}") from None
        if hasattr(library, family.name + ("_open_unit" if family.legacy else "OpenUnit")):
            return library
    return None


def _candidates(family: Family, path: str) -> Iterator[str]:
    def inside(folder: Path) -> list[str]:
        stem = f"lib{family.name}.so"
        files = sorted(folder.iterdir()) if folder.is_dir() else []
        return [str(file.absolute()) for file in files if file.name.lower().startswith(stem)]

    if path:
        yield from inside(Path(path)) if Path(path).is_dir() else [str(Path(path).absolute())]
        return
    yield from (f"lib{family.name}.so", f"lib{family.name}.so.2")
    yield from inside(INSTALL_FOLDER)
    if name := ctypes.util.find_library(family.name):  # slow, so last
        yield name
