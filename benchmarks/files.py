"""CPU and memory of reading each capture format, and the cost of recording.

Every file holds 3 × 1 MS/s. The baseline loads the same file whole with the usual library, and converts
it to floats. Times are the least of five runs, in CPU time, with the file in the page cache.
"""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import sigmf
import soundfile

from avaloc.blocks.receiver import Receiver
from avaloc.hardware.captures import capture_source, write_sigmf
from avaloc.hardware.simulation import Scene, Simulator, Transmitter
from avaloc.settings import Settings, override
from avaloc.settings.files import CaptureSettings

RATE = 1_000_000
SCENE = Scene(beacon=(Transmitter(position=(0, 0, -2)),))


def write_text(path, volts):
    with path.open("w") as file:
        file.write("Time,Channel A,Channel B,Channel C\n(ms),(V),(V),(V)\n\n")
        np.savetxt(file, np.column_stack([np.arange(len(volts)) * 1e3 / RATE, volts]), "%.8f", ",")


def write_mat(path, volts):
    scipy.io.savemat(path, {"Tinterval": 1 / RATE, **dict(zip("ABC", volts.T, strict=True))}, format="4")


def write_pair(datatype):
    return lambda path, volts: write_sigmf(Simulator(SCENE, duration_s=len(volts) / RATE), path, datatype)


def read_pair(path):
    return sigmf.fromfile(path, skip_checksum=True).read_samples()


# Name: suffix, seconds in the short file, writer, baseline.
FORMATS = {
    "SigMF `ri16_le`": (".sigmf-meta", 1, write_pair("ri16_le"), read_pair),
    "SigMF `rf32_le`": (".sigmf-meta", 1, write_pair("rf32_le"), read_pair),
    "WAV, 16 bits": (
        ".wav",
        1,
        lambda p, v: soundfile.write(p, v, RATE),
        lambda p: soundfile.read(p, dtype="float32"),
    ),
    "PicoScope MAT": (".mat", 1, write_mat, scipy.io.loadmat),
    "PicoScope CSV": (".csv", 0.1, write_text, lambda path: np.loadtxt(path, delimiter=",", skiprows=3)),
}


def stream(path):
    with capture_source(CaptureSettings(path=str(path))) as source:
        while source.read() is not None:
            pass


def cpu_s(*functions):
    """They take turns, so that a change in the machine's load hits all alike."""
    times = np.empty((5, len(functions)))
    for row in times:
        for column, function in enumerate(functions):
            start = time.process_time()
            function()
            row[column] = time.process_time() - start
    return times.min(axis=0)


def peak_mb(function, *args):
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def reading(folder):
    print(
        "| Format | CPU per second of signal | Against the library | Peak memory | For a file 10× as long |"
    )
    print("|---|---|---|---|---|")
    for number, (name, (suffix, seconds, write, baseline)) in enumerate(FORMATS.items()):
        short, long = (folder / f"{number}-{factor}{suffix}" for factor in (1, 10))
        for path, length_s in ((short, seconds), (long, 10 * seconds)):
            write(path, np.random.default_rng(0).normal(0, 0.1, (round(length_s * RATE), 3)).astype("f4"))
        ours, theirs = cpu_s(partial(stream, long), partial(baseline, long))
        print(
            f"| {name} | {ours / (10 * seconds) * 1e3:.3g} ms | {ours / theirs:.2f}× "
            f"| {peak_mb(stream, short):.1f} MB | {peak_mb(stream, long):.1f} MB |"
        )


def recording(folder, capture):
    def run(values):
        settings = override(Settings(), values)
        Receiver(settings, capture_source(CaptureSettings(path=str(capture)))).run()

    choices = {
        name: {"record.path": folder / name, "record.baseband": name == "baseband"}
        for name in ("full rate", "baseband")
    }
    for name in choices:
        (folder / name).mkdir()
    plain, *times = cpu_s(partial(run, {}), *(partial(run, values) for values in choices.values()))
    print("\n| Recording | Receiver's CPU against not recording | Size per second |\n|---|---|---|")
    for name, seconds in zip(choices, times, strict=True):
        size_mb = next((folder / name).glob("*-data")).stat().st_size / 1e6
        print(f"| {name} | {seconds / plain:.2f}× | {size_mb / 10:.3g} MB |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        reading(Path(scratch))
        recording(Path(scratch), Path(scratch) / "0-10.sigmf-meta")
