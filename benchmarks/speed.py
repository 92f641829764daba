"""CPU and memory of the whole chain against GNU Radio's stock channel filter: python -m benchmarks.speed"""

import argparse
import contextlib
import functools
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, filter, gr
from msgspec.structs import replace
from scipy.signal import firwin

from avaloc.blocks.receiver import Receiver
from avaloc.hardware.captures import capture_source, write_sigmf
from avaloc.hardware.simulation import Scene, Tone
from avaloc.scenarios.crowds import crowd
from avaloc.scenarios.signals import Samples, beacon, samples_of, simulate, vector
from avaloc.settings import Settings, override

from .tables import header, row

RATE = 1e6
ONE = (beacon(60, offset_hz=21, period_s=1.03),)
THREE = (
    *ONE,
    beacon(45, (1, -1, 0), 0.08, offset_hz=-14, period_s=0.91, start_s=0.6),
    beacon(35, (0, 1, -2), 0.12, offset_hz=5, period_s=1.17, start_s=0.9),
)
FIVE = (
    *THREE,
    beacon(70, (2, 0, 1), 0.09, offset_hz=-31, period_s=0.78, start_s=0.15),
    beacon(28, (-1, 3, 1), 0.25, offset_hz=38, period_s=1.26, start_s=0.45),
)
FAULTS = {"sweep_hz": 30, "linewidth_hz": 0.5, "rise_s": 0.01, "ripple": 0.1}


def carriers(count, **motion):
    """Of 35 dB, spread over the band and over the directions."""
    return tuple(
        Tone(freq_hz=457e3 + 90 * n - 130, field=vector(35, (1, n - 1, n * n - 2)), **motion)
        for n in range(count)
    )


SCENES = {
    "noise alone": Scene(),
    "one beacon": Scene(beacon=ONE),
    "three beacons": Scene(beacon=THREE),
    "five beacons": Scene(beacon=FIVE),
    "one faint beacon": Scene(beacon=(beacon(9, offset_hz=21, period_s=1.03),)),
    "one imperfect beacon": Scene(beacon=(replace(ONE[0], **FAULTS),)),
    "five, two of them imperfect": Scene(beacon=(*(replace(b, **FAULTS) for b in FIVE[:2]), *FIVE[2:])),
    "one beacon and a steady tone": Scene(beacon=ONE, tone=(Tone(freq_hz=457e3, field=vector(50)),)),
    "one beacon and three drifting carriers": Scene(beacon=ONE, tone=carriers(3, wander_hz=8, drift_hz_s=1)),
    "one beacon and four motors": Scene(beacon=ONE, tone=carriers(4, wander_hz=100)),
    "sixteen beacons": crowd(16, seed=20_000),
}


def cpu(run):
    start = time.process_time()
    run()
    return time.process_time() - start


def stock_filter(*files):
    """From a file for each channel, which spares it the separating."""
    top = gr.top_block()
    channels = [blocks.file_source(gr.sizeof_float, str(file)) for file in files]
    for channel in channels:
        top.connect(
            channel,
            filter.freq_xlating_fir_filter_fcf(50, firwin(201, 5e3, fs=RATE).tolist(), 457e3, RATE),
            filter.fir_filter_ccf(20, firwin(481, 300, fs=RATE / 50).tolist()),
            blocks.null_sink(gr.sizeof_gr_complex),
        )
    top.run()


def stock_ms_per_s(folder, seconds=10):
    """The baseline alone, on noise."""
    files = [folder / f"{channel}.f32" for channel in range(3)]
    for seed, file in enumerate(files):
        np.random.default_rng(seed).standard_normal(round(seconds * RATE), np.float32).tofile(file)
    return statistics.median(cpu(functools.partial(stock_filter, *files)) for _ in range(5)) / seconds * 1e3


def whole_chain(meta):
    settings = override(Settings(), {"capture.path": meta, "receiver.address": "tcp://127.0.0.1:*"})
    settings = override(settings, {"receiver.join_s": 0})
    Receiver(settings, capture_source(settings.capture), publish=True).run()


@contextlib.contextmanager
def files(folder, scene, seconds):
    """A capture, and a file for each of its channels."""
    meta = write_sigmf(simulate(scene, seconds, RATE), folder / f"speed{seconds}", "rf32_le")
    data = meta.with_suffix(".sigmf-data")
    split = [folder / f"{seconds}-{channel}.f32" for channel in range(3)]
    for samples, file in zip(np.memmap(data, np.float32, "r").reshape(-1, 3).T, split, strict=True):
        samples.copy().tofile(file)
    yield meta, split
    for file in (meta, data, *split):
        file.unlink()


def medians(jobs, repeats):
    """Taking turns spreads the machine's other work over all of them."""
    runs = [[job() for job in jobs] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*runs, strict=True)]


def ratios(folder, seconds, repeats):
    header("Signal", "Whole chain, ms per s", "Stock filter, ms per s", "Ratio")
    for name, scene in SCENES.items():
        with files(folder, scene, seconds) as (meta, split):
            jobs = functools.partial(whole_chain, meta), functools.partial(stock_filter, *split)
            ours, stock = medians([functools.partial(cpu, job) for job in jobs], repeats)
        row(name, f"{ours / seconds * 1e3:.1f}", f"{stock / seconds * 1e3:.1f}", f"{ours / stock:.2f}")


def process_cpu(*arguments):
    """User and system time of a Python process."""
    before = os.times()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def whole_process(folder, repeats=7):
    """A long file less a short one, which leaves out the start."""
    stock = "import sys; from benchmarks.speed import stock_filter; stock_filter(*sys.argv[1:])"
    scene = SCENES["one beacon"]
    with files(folder, scene, 60) as long, files(folder, scene, 4) as short:
        commands = [("-m", "avaloc", "detect", meta) for meta, _ in (long, short)]
        commands += [("-c", stock, *split) for _, split in (long, short)]
        times = medians([functools.partial(process_cpu, *command) for command in commands], repeats)
    ours, baseline = (1e3 * (times[n] - times[n + 1]) / 56 for n in (0, 2))
    print(f"\nThe whole `detect` process with one beacon: {ours:.1f} ms per s", end="")
    print(f" against {baseline:.1f} (ratio {ours / baseline:.2f})", flush=True)


def detect_memory(folder):
    peaks = []
    for seconds in (10, 100):
        meta = write_sigmf(
            simulate(Scene(beacon=ONE, full_scale=4e-12), seconds, RATE, bits=12), folder / "long"
        )
        # A child's peak starts from its parent's size, so it reads its own from the kernel instead.
        script = "from avaloc.cli import main\ntry: main()\nfinally: print(open('/proc/self/status').read())"
        out = subprocess.run(
            [sys.executable, "-c", script, "detect", meta], capture_output=True, text=True
        ).stdout
        peaks.append(int(out.split("VmHWM:")[1].split()[0]) / 1024)
        meta.unlink(), meta.with_suffix(".sigmf-data").unlink()
    print(f"\nPeak memory of `detect`: {peaks[0]:.0f} MB for 10 s, {peaks[1]:.0f} MB for 100 s", end="")
    print(f" (ratio {peaks[1] / peaks[0]:.2f})")


def hour():
    loop = samples_of(simulate(Scene(beacon=THREE), 10, RATE))
    marks = {}

    def mark(status):
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        marks.setdefault(int(status.t // 60), (time.process_time(), pages * resource.getpagesize() / 2**20))

    Receiver(Settings(), Samples(loop, RATE, None, repeat=360), on_status=mark).run()
    cost = (marks[60][0] - marks[50][0]) / (marks[11][0] - marks[1][0])
    print(f"\nAn hour of three beacons: the last ten minutes cost {cost:.2f} times the first ten;", end=" ")
    print(f"memory {marks[1][1]:.0f} MB after one minute, {marks[60][1]:.0f} MB after sixty")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the ratios alone, on shorter files")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as scratch:
        ratios(Path(scratch), *((15, 3) if quick else (40, 5)))
        if not quick:
            whole_process(Path(scratch))
            detect_memory(Path(scratch))
            # In a process of its own, whose memory holds nothing of the runs before.
            subprocess.run([sys.executable, "-c", "from benchmarks.speed import hour; hour()"], check=True)
