"""The processes that `field` supervises: `python -m avaloc.field.child serve|receive|sound`."""

import contextlib
import os
import queue
import socket
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import msgspec

from avaloc.localizer.service.lines import Appender
from avaloc.localizer.service.link import SILENCE_S
from avaloc.localizer.service.spool import Spool

from ..errors import AvalocError
from ..orphans import die_with_parent
from ..records import Status
from ..settings import override
from ..terminal import note
from ..tones import ALARM, Jukebox, Sound
from .supervisor import BEAT_S, EXIT_STOPPED, Beat, Orders

STARVED_S = 30.0  # without samples for this long, a driver may be stuck where only a restart reaches it

Send = Callable[[Beat], None]


def serve(orders: Orders, send: Send) -> int:
    from avaloc.localizer.output import wording
    from avaloc.localizer.service.process import Localizer
    from avaloc.localizer.service.views import State

    def on_state(state: State, port: int | None) -> None:
        gist = [receiver.headline.title for receiver in state.receivers]
        gist += [f"{fix.beacon} {fix.status} {fix.marked}" for fix in state.findings.fixes]
        own = [view.headline for view in state.receivers if view.name == settings.receiver.name]
        sound = own[0].sound if own else ALARM if state.receivers else state.headline.sound
        send(Beat(line=wording.status_line(state), gist=" ".join(["up", *gist]), port=port, sound=sound))

    settings = orders.settings
    addresses = [_local(settings.receiver.address), *settings.serve.connect]
    localizer = Localizer(
        override(settings, {"serve.connect": addresses}),
        as_json=orders.as_json,
        until_finished=orders.until_finished,
        spool=Spool(Path(settings.serve.journal)),
        fresh=orders.fresh,
        announce=orders.announce,
        on_state=on_state,
    )
    code = localizer.run()
    return code if localizer.finished else EXIT_STOPPED


def _local(address: str) -> str:
    """Where to reach a socket that is bound to `address` on this machine."""
    return address.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:")


def receive(orders: Orders, send: Send) -> int:
    from avaloc.blocks.receiver import Receiver

    settings = override(orders.settings, {"record.path": _folder(orders.settings.record.path)})
    spool = Appender(Spool(Path(settings.serve.journal)).path)
    spool.open()
    receiver = Receiver(
        settings, publish=True, on_pulse=lambda pulse: spool.append(msgspec.json.encode(pulse))
    )
    threading.Thread(target=_beat, args=[receiver.status, send], daemon=True).start()
    receiver.run()
    if receiver.interrupted:
        return EXIT_STOPPED
    send(Beat(farewell=receiver.status()))
    return 0


def _folder(path: str) -> str:
    """Every start needs a recording of its own, and no recording is worth a search."""
    try:
        if path:
            Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        note(f"warning: not recording into {path}: {error.strerror}")
        return ""
    return path


def _beat(status: Callable[[], Status], send: Send) -> None:
    fed = time.monotonic()
    while True:
        if working := status().state in ("ok", "behind", "finished"):
            fed = time.monotonic()
        if time.monotonic() - fed < STARVED_S:
            send(Beat(working=working))
        time.sleep(BEAT_S)


def sound(orders: Orders, send: Send, cues: "queue.Queue[bytes]") -> int:
    """In analogue mode the receiver has the speaker, and this only raises the alarm."""
    from avaloc.blocks.speaker import RATE, Speaker

    settings, jukebox, told = orders.settings.sound, Jukebox(RATE), time.monotonic()
    speaker = Speaker(
        settings.device,
        settings.volume,
        jukebox.take,
        lambda: settings.mode == "tones" or jukebox.wanted == ALARM,
    )
    while True:
        with contextlib.suppress(queue.Empty):
            jukebox.wanted, told = msgspec.json.decode(cues.get(timeout=BEAT_S), type=Sound), time.monotonic()
        if time.monotonic() - told > SILENCE_S:
            jukebox.wanted = ALARM
        send(Beat(problem=speaker.problem))


def _die_with_supervisor(file: BinaryIO, cues: "queue.Queue[bytes]") -> None:
    """Linux kills even a stopped or deadlocked child; elsewhere a thread sees the line close."""

    def watch() -> None:
        with contextlib.suppress(OSError):
            for text in file:
                cues.put(text)
        os._exit(EXIT_STOPPED)

    die_with_parent()
    threading.Thread(target=watch, daemon=True).start()


def main() -> int:
    line = socket.socket(fileno=os.dup(0))
    file, cues = line.makefile("rb"), queue.Queue[bytes]()
    text = file.readline()
    _die_with_supervisor(file, cues)
    if not text:
        return EXIT_STOPPED

    def send(beat: Beat) -> None:
        with contextlib.suppress(OSError):  # a supervisor that is not reading must not hold up the search
            line.send(msgspec.json.encode(beat) + b"\n", socket.MSG_DONTWAIT)

    try:
        orders, role = msgspec.json.decode(text, type=Orders), sys.argv[1]
        return (
            sound(orders, send, cues)
            if role == "sound"
            else {"serve": serve, "receive": receive}[role](orders, send)
        )
    except AvalocError as error:
        note(f"avaloc: {error}")
        return error.exit_code


if __name__ == "__main__":
    sys.exit(main())
