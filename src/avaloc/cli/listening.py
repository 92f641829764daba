"""What the commands that run the flowgraph show on the terminal."""

from collections.abc import Callable

import click
import msgspec

from ..errors import OutputClosed
from ..records import Pulse, Status
from ..settings import Settings, override
from ..standard import CARRIER_HZ
from ..terminal import Repeats, note, progress, say, say_json
from .device_options import device_source
from .source_options import for_source

_WORSE = 0.25  # interference that takes this much more of the range is news again


def listen(
    settings: Settings,
    capture: str | None,
    kind: str | None,
    duration_s: float,
    on_pulse: Callable[[Pulse], None],
) -> Status:
    """Run a capture, or a device for a while, through the flowgraph, with progress and notes on stderr."""
    from avaloc.blocks.receiver import Receiver
    from avaloc.hardware.captures import capture_source

    kind = None if capture and kind == "audio" else kind  # a sound card's recording
    if bool(capture) == bool(kind):
        raise click.UsageError("give either a CAPTURE or --source")
    settings = for_source(settings, kind or "capture")
    settings = override(
        msgspec.structs.replace(settings, record=Settings().record), {"capture.path": capture}
    )
    source = device_source(settings, kind, duration_s) if kind else capture_source(settings.capture)
    notes = StatusNotes()
    with progress(capture or "Listening") as advance:

        def on_status(status: Status) -> None:
            notes(status)
            if (info := receiver.info) and info.length:
                advance(status.t * info.rate / info.length)

        receiver = Receiver(settings, source, on_pulse=on_pulse, on_status=on_status)
        receiver.run()
    if receiver.interrupted and not kind:
        raise click.Abort
    notes(receiver.status())  # a short capture ends before the pose stamp's warnings have come round
    return receiver.status()


def pulse_printer(as_json: bool) -> Callable[[Pulse], None]:
    def show(pulse: Pulse) -> None:
        try:
            (say_json if as_json else _say_pulse)(pulse)
        except BrokenPipeError:
            raise OutputClosed("the output was closed") from None

    return show


def _say_pulse(pulse: Pulse) -> None:
    if not pulse.seq:
        say(f"  start s  width ms  offset Hz  E/N0 dB  b in {pulse.unit}")
    vector = " ".join(f"{value:+.4e}" for value in pulse.b)
    offset_hz = pulse.freq_hz - CARRIER_HZ
    numbers = f"{pulse.t:9.4f}  {pulse.duration * 1e3:8.1f}  {offset_hz:+9.2f}  {pulse.snr_db:7.1f}"
    say(f"{numbers}  {vector}  {' '.join(pulse.flags)}".rstrip())


class StatusNotes:
    """Tells of each problem on stderr when it appears, and not again while it lasts."""

    def __init__(self) -> None:
        self._repeats = Repeats()
        self._deaf = False
        self._worst: dict[str, float] = {}  # the loss of range that was last told, by kind

    def __call__(self, status: Status) -> None:
        if status.state == "no_samples":
            self._deaf = True
            self._tell(status.message, f"NO SAMPLES: {status.message}", status.t)
        elif self._deaf and status.state == "ok":
            self._deaf = False
            self._repeats = Repeats()
            note("samples are arriving again")
        if status.state == "behind":
            self._tell("behind", f"BEHIND: {status.message}", status.t)
        for warning in status.warnings:
            self._tell(status.topics.get(warning, warning), f"warning: {warning}", status.t)
        for item in status.interference:
            if not item.matters:
                continue
            if item.range_loss > self._worst.get(item.kind, 1.0) + _WORSE:
                self._repeats.forget(item.kind)
            if self._tell(item.kind, f"interference: {item.message}", status.t):
                self._worst[item.kind] = item.range_loss
        if status.clipping:
            self._tell(
                "clipping", "warning: the input is clipping; clipped pulses give no position", status.t
            )

    def _tell(self, topic: str, text: str, t: float) -> bool:
        """Returns whether it was news."""
        if news := self._repeats.is_news(topic, t):
            note(text)
        return news
