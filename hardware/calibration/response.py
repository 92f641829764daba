"""The calibration file: channel phasors = diag(exp(slope·(f − freq_hz))) · response · B."""

import os
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from avaloc import toml_files
from avaloc.arrays import Complexes
from avaloc.errors import InputError
from avaloc.settings.section import Section

from ..stream import StreamInfo

_MAX_CONDITION = 1e3

_Gain = Annotated[float, Meta(ge=-1e20, le=1e20)]
_Row = tuple[_Gain, _Gain, _Gain]
_Density = Annotated[float, Meta(ge=1e-30, le=1e30)]
_Slope = Annotated[float, Meta(ge=-0.5, le=0.5)]

_NOTES = {
    "input_unit": "of the captures",
    "scale": "what the tesla rests on: the beacon's given or assumed moment, or the captures' own unit",
    "freq_hz": "where the response holds",
    "response_real": "input_unit per tesla; rows are channels, columns right, forward, up",
    "gain_db_per_hz": "of each channel, relative to the others; zero if not measured",
    "direction_error_deg": "expected, RMS",
    "linear_limit": "a channel's peak, in input_unit, above which the amplifiers compress",
    "noise_floor": "of each channel with its antenna alive, in input_unit/√Hz",
}


class Calibration(Section, frozen=True, kw_only=True):
    version: Literal[1]
    input_unit: Literal["V", "fs", "T"]
    scale: Literal["given", "assumed", "captures"] = "given"
    freq_hz: Annotated[float, Meta(ge=456_000, le=458_000)] = 457_000.0
    response_real: tuple[_Row, _Row, _Row]
    response_imag: tuple[_Row, _Row, _Row] = ((0.0, 0.0, 0.0),) * 3
    gain_db_per_hz: tuple[_Slope, _Slope, _Slope] = (0.0, 0.0, 0.0)
    phase_deg_per_hz: tuple[_Slope, _Slope, _Slope] = (0.0, 0.0, 0.0)
    direction_error_deg: Annotated[float, Meta(ge=0)] = 0.0
    linear_limit: Annotated[float, Meta(ge=0, le=1e30)] = 0.0
    noise_floor: tuple[_Density, _Density, _Density] | None = None

    def __post_init__(self) -> None:
        strengths = np.linalg.svd(self.response(self.freq_hz), compute_uv=False)
        if not strengths[-1] * _MAX_CONDITION > max(strengths[0], 1e-20):
            raise ValueError("the response cannot be inverted: it is blind along one direction")

    @property
    def unit(self) -> str:
        """Of the corrected field."""
        return "T"

    def response(self, freq_hz: float) -> Complexes:
        """3×3: channel phasors = response @ B."""
        slope = np.array(self.gain_db_per_hz) * np.log(10) / 20 + 1j * np.radians(self.phase_deg_per_hz)
        matrix = np.array(self.response_real) + 1j * np.array(self.response_imag)
        return np.exp(slope * (freq_hz - self.freq_hz))[:, None] * matrix

    def correction(self, freq_hz: float) -> Complexes:
        """3×3: B = correction @ channel phasors, up to a common phase."""
        return np.linalg.inv(self.response(freq_hz)).astype(complex)

    def check(self, info: StreamInfo) -> None:
        """Raise InputError unless this calibration can apply to the stream."""
        if info.channels != 3:
            raise InputError(f"{info.name}: a calibration needs 3 channels, and this has {info.channels}")
        if not info.coherent:
            raise InputError(f"{info.name}: the channels share no clock, so a calibration cannot apply")
        if info.unit != self.input_unit:
            raise InputError(
                f"{info.name}: the samples are in '{info.unit}', but the calibration was made from captures "
                f"in '{self.input_unit}'. Calibrate with the front end and format that you search with."
            )

    def save(self, path: Path) -> None:
        """Replace `path` whole or not at all."""
        import tomlkit

        document = tomlkit.document().add(tomlkit.comment("Antenna response, from 'avaloc calibrate'."))
        for key, value in msgspec.to_builtins(self).items():
            if key in ("linear_limit", "noise_floor") and not value:
                continue  # so that a unit with an earlier release can still read the file
            item = tomlkit.item(value)
            if key in _NOTES:
                document.add(tomlkit.nl()).add(tomlkit.comment(_NOTES[key]))
            document[key] = item.multiline(True) if key.startswith("response") else item
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            draft.write_text(tomlkit.dumps(document), encoding="utf-8")
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise InputError(f"{path}: cannot write the calibration: {error.strerror}") from None


def load(path: str | Path) -> Calibration:
    return toml_files.load(Path(path), Calibration)
