"""Helpers for tests that run the real command."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import zmq

from avaloc import settings, wire

ROOT = Path(__file__).resolve().parent.parent
AVALOC = [sys.executable, "-m", "avaloc"]


def avaloc(*args, code=0, timeout=120, **options):
    """Run the command to its end, and check its exit code and that it showed no traceback."""
    done = subprocess.run(
        [*AVALOC, *map(str, args)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def avaloc_json(*args, **options):
    return [json.loads(line) for line in avaloc(*args, "--json", **options).stdout.splitlines()]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run_flowgraph(programs, config, values):
    """Run the compiled receiver.grc to its end. Returns the process, and the records that it published."""
    address = f"tcp://127.0.0.1:{free_port()}"
    settings.save(config, {"receiver.address": address, "receiver.join_s": 1.5, **values})
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.connect(address)
        command = [sys.executable, programs / "avaloc_receiver.py", "--config", config]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        records = []
        while subscriber.poll(300):
            records.append(wire.decode(subscriber.recv()))
    return done, records
