"""Stand-ins for absent hardware, compiled to the real interfaces: Pico's libraries and a SoapySDR module."""

import enum
import fcntl
import os
import re
import subprocess
from pathlib import Path

import numpy as np

from avaloc.hardware.picoscope import PicoScope
from avaloc.hardware.soapy import SoapyRadio
from avaloc.settings.devices import PicoScopeSettings, SoapySettings

HERE = Path(__file__).parent
FAMILIES = ("ps4000a", "ps5000a", "ps3000a", "ps2000a", "ps3000")
RADIO = "soapy"
X300, USRP1, AFEDRI = 1, 2, 3  # a radio's `model`

_HEADER = (HERE / "bench.h").read_text()
_DEFAULTS = {name: float(value) for name, value in re.findall(r"double (\w+); +/\* = ([-\d.e]+)", _HEADER)}
_MAX_PULSES = int(re.search(r"MAX_PULSES (\d+)", _HEADER)[1])

Fault = enum.IntEnum("Fault", re.findall(r"^    ([A-Z_]+),", _HEADER, re.MULTILINE), start=0)


def build(folder, kind):
    """Compile one stand-in, once, into a folder of its own, which is returned."""
    folder = Path(folder) / kind
    folder.mkdir(parents=True, exist_ok=True)
    if kind == RADIO:
        library = folder / "libstandinSupport.so"
        command = ["g++", HERE / "radio.cpp", "-lSoapySDR"]
    else:
        library = folder / f"lib{kind}.so"
        command = ["gcc", f"-DFAMILY={kind}", f"-Dis_{kind}", HERE / "picoscope.c", "-lm"]
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            flags = [
                "-O3",
                "-fno-math-errno",
                "-ffinite-math-only",
                "-fno-signed-zeros",
                "-fno-trapping-math",
            ]
            subprocess.run([*command, *flags, "-shared", "-fPIC", "-o", library], check=True)
    return folder


def build_card(folder):
    """Compile the sound card, which is a plugin for ALSA."""
    library = Path(folder) / "standin.so"
    command = ["gcc", "-O2", "-DPIC", "-shared", "-fPIC", HERE / "sound_card.c", "-lasound", "-o", library]
    subprocess.run(command, check=True)
    return library


def load_card(library, folder, frames, form):
    """Give it frames of four channels to play. In the environment that is returned, ALSA knows it as usb."""
    frames.tofile(folder / "samples")
    (folder / "alsa.conf").write_text(f'pcm_type.standin.lib "{library}"\npcm.usb.type standin\n')
    variables = {"ALSA_CONFIG_PATH": folder / "alsa.conf", "STANDIN_CARD": folder, "STANDIN_FORMAT": form}
    return os.environ | {name: str(value) for name, value in variables.items()}


class Bench:
    """One stand-in and its world. Reads and sets the values of bench.h: `bench["opens"]`.

    `field` is one vector, or one for each pulse.
    """

    def __init__(self, folder, scratch, kind, field=(0.1, -0.2, 0.05), **values):
        self.kind, self.folder, self.field = kind, build(folder, kind), np.atleast_2d(field)
        file = Path(scratch) / f"{kind}.bench"
        self._values = np.memmap(file, float, "w+", shape=len(_DEFAULTS) + 3 * _MAX_PULSES)
        self._values[len(_DEFAULTS) :][: self.field.size] = self.field.ravel()
        for name, value in (_DEFAULTS | {"pulses": len(self.field)} | values).items():
            self[name] = value
        # Modules for real radios probe the network, so SoapySDR is pointed away from any that are installed.
        self.variables = {"STANDIN_BENCH": str(file), "SOAPY_SDR_ROOT": str(scratch)}
        self.variables["SOAPY_SDR_PLUGIN_PATH" if kind == RADIO else "LD_LIBRARY_PATH"] = str(self.folder)

    def __getitem__(self, name):
        return float(self._values[list(_DEFAULTS).index(name)])

    def __setitem__(self, name, value):
        self._values[list(_DEFAULTS).index(name)] = value

    @property
    def env(self):
        return os.environ | self.variables

    @property
    def options(self):
        """What chooses this stand-in on the command line."""
        if self.kind == RADIO:
            return ["--source", "soapy", "--radio", "driver=standin"]
        return ["--source", "picoscope"]

    def source(self, duration_s=None, locating=False, **settings):
        """The production source on this stand-in. The process must have `variables` set."""
        if self.kind == RADIO:
            import SoapySDR

            SoapySDR.loadModule(str(self.folder / "libstandinSupport.so"))  # and then it loads no other
            kind, chosen = SoapyRadio, SoapySettings(**{"device": "driver=standin"} | settings)
        else:
            kind, chosen = PicoScope, PicoScopeSettings(**{"library": str(self.folder)} | settings)
        return kind(chosen, duration_s=duration_s, locating=locating)

    def starts(self, duration_s):
        """Of the pulses that end within this time."""
        return np.arange(self["start_s"], duration_s - self["width_s"], self["period_s"])
