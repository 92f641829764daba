"""Pulse records as a detector would give them, made without one."""

import numpy as np

from avaloc.records import Pulse


def pulse(t, *, offset=12.0, width=0.1, snr_db=40.0, direction=(1, 0, 0), flags=(), sender="", **extra):
    """`sender` travels in the record's `receiver`, which the tracker does not read."""
    b = np.array(direction) / np.linalg.norm(direction) * 1e-15 * 10 ** (snr_db / 20)
    return Pulse(
        receiver=sender,
        seq=0,
        t=float(t),
        duration=float(width),
        freq_hz=457e3 + float(offset),
        b=b.tolist(),
        b_cov=(np.eye(len(b)) * 0.5e-30).tolist(),
        snr_db=float(snr_db),
        flags=list(flags),
        **extra,
    )


def train(sender, count, *, start=0.3, period=1.0, jitter=0.0, heard=1.0, seed=0, **values):
    """Pulses with a detector's errors. Any of `values` may be a function of time."""
    random = np.random.default_rng([seed, *sender.encode()])
    pulses = []
    for t in start + period * np.arange(count) + random.uniform(-jitter, jitter, count):
        now = {"offset": 12.0, "width": 0.1, "snr_db": 40.0, "direction": (1, 0, 0)}
        now |= {key: value(t) if callable(value) else value for key, value in values.items()}
        snr = 10 ** (now["snr_db"] / 10)
        rise, fall = random.laplace(0, 2 * now["width"] / snr + 1e-4, 2)
        now["offset"] += random.normal(0, (6 / snr) ** 0.5 / (2 * np.pi * now["width"]))
        now["width"] += fall - rise
        axis = np.array(now["direction"]) / np.linalg.norm(now["direction"])
        now["direction"] = random.choice([-1, 1]) * axis + random.normal(0, (2 * snr) ** -0.5, len(axis))
        if random.random() < heard:
            pulses.append(pulse(t + rise, sender=sender, **now))
    return pulses


def in_order(*trains):
    """As a detector reports them: by their ends."""
    return sorted((p for pulses in trains for p in pulses), key=lambda p: p.t + p.duration)
