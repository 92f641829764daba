"""Real receivers that are given too little CPU. The devices are the compiled stand-ins.

python -m benchmarks.starvation [sources] [page]
"""

import collections
import itertools
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from avaloc.hardware.captures import write_sigmf
from avaloc.hardware.simulation import Scene
from avaloc.localizer.service.link import SILENCE_S
from avaloc.records import Pulse, Status
from avaloc.scenarios.signals import beacon, simulate
from tests import standins
from tests.localizer.service.rig import Running
from tests.starving import Watched, need, starve
from tests.support import free_port

from .tables import header, row

SEED = 177_000
SHARES = (0.5, 0.2)  # of the CPU that it takes when it is left alone
HEALTHY_S = 3
STARVED_S = 15
LENGTH_S = 60  # of a file, which outlasts all that


def simulator(folder):
    return ["--source", "simulator", "--set", f"simulator.seed={SEED}"], None


def capture(folder):
    source = simulate(Scene(beacon=(beacon(50),), full_scale=5e-12), LENGTH_S, 250e3, SEED, bits=12)
    return ["--capture", write_sigmf(source, folder / "paced"), "--speed", 1], None


def scope(folder, kind="ps4000a"):
    bench = standins.Bench(folder, folder, kind, period_s=1)
    return bench.options, bench.env


def radio(folder):
    return scope(folder, standins.RADIO)


def sound_card(folder):
    t = np.arange(LENGTH_S * 44_100)[:, None] / 44_100
    pulses = np.cos(2 * np.pi * 12_020 * t) * (t % 1 > 0.9) * [3000, -6000, 1500, 0]
    sound = np.random.default_rng(SEED).normal(pulses, 5).astype("<i2")
    env = standins.load_card(standins.build_card(folder), folder, sound, "S16_LE")
    return ["--source", "audio", "--card", "usb", "--oscillator", 445e3], env


def told_after(statuses, began):
    """By the state, or by a silence that the localizer would show."""
    for (before, _), (at, status) in itertools.pairwise([(began, None), *statuses]):
        if at - before > SILENCE_S or status.state != "ok":
            return f"{min(at, before + SILENCE_S) - began:.1f} s"
    return "it kept up"


def trial(receiver, share):
    quota = share * need(receiver.pid, HEALTHY_S)
    origin, began = receiver.origin(), time.monotonic()
    starve(receiver.pid, quota, STARVED_S)
    ended = time.monotonic()
    back, _ = receiver.await_live_pulse(ended)
    statuses = receiver.heard(Status, began, back)
    ages = [at - origin - pulse.t - pulse.duration for at, pulse in receiver.live_pulses() if at >= began]
    return (
        told_after(statuses, began),
        f"{max(at - origin - status.t for at, status in statuses):.1f} s",
        f"{max(ages):.1f} s",
        f"{len(receiver.heard(Pulse, began, ended))} of {STARVED_S}",
        sum(status.state == "no_samples" for _, status in statuses),
        f"{back - ended:.1f} s",
    )


def sources(folder):
    columns = (
        "Told after",
        "Greatest lag",
        "Oldest pulse given as live",
        "Pulses",
        "`no_samples`",
        "Live again",
    )
    header("Source", "CPU", *columns)
    for source in (simulator, capture, scope, radio, sound_card):
        options, env = source(folder)
        with Watched(*options, env=env) as receiver:
            receiver.await_live_pulse()
            for share in SHARES:
                row(source.__name__.replace("_", " ").capitalize(), f"{share:.0%}", *trial(receiver, share))


def page(folder):
    """What a field unit's Guide shows, from 3 s after its receiver began to starve."""
    header("CPU", "Shares of the time")
    settings = (
        "--set",
        "receiver.source=simulator",
        "--set",
        f"receiver.address=tcp://127.0.0.1:{free_port()}",
    )
    with Running("field", *settings, "--journal", folder / "journal.jsonl") as unit:
        pid = unit.pid("receiver")
        for share in SHARES:
            unit.when(lambda state: state["headline"]["turn"] is not None)
            starving = threading.Thread(target=starve, args=[pid, share * need(pid, HEALTHY_S), STARVED_S])
            starving.start()
            time.sleep(3)
            titles = collections.Counter()
            while starving.is_alive():
                titles[unit.state()["headline"]["title"]] += 1
                time.sleep(0.1)
            shares = (f"{title} {count / titles.total():.0%}" for title, count in titles.most_common())
            row(f"{share:.0%}", ", ".join(shares))
        unit.process.terminate()
        unit.wait()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for table in (sources, page):
            if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
                table(Path(scratch))
