"""Whom a name meant in a journal that stores no more than the name, as those of earlier releases do.

Victims are numbered in the order heard. Those releases joined signals that merely sounded alike, and missed
an uneven rhythm, so from the first such signal on their numbers may differ from ours. After a damaged line
they are anybody's guess.
"""

from collections.abc import Iterable

from .fused_track import FusedTrack
from .summary import same_beacon


class FormerNames:
    def __init__(self) -> None:
        self.is_counting = True  # no line so far is missing
        self._names: dict[FusedTrack, set[str]] = {}
        self._uneven: list[FusedTrack] = []  # which may have got any later number
        self._sure = 0  # numbers that were surely taken

    def note_birth(self, entry: FusedTrack, others: Iterable[FusedTrack]) -> None:
        """Once it is listed."""
        if not self.is_counting:
            return
        alike = [other for other in others if other is not entry and _was_joined(entry, other)]
        names = {name for other in alike for name in self._names.get(other, ())}
        if entry.own_name.isdigit():
            numbers = {str(number) for number in range(self._sure + 1, int(entry.own_name) + 1)}
            names |= numbers
            for earlier in self._uneven:
                self._names[earlier].update(numbers)
            if entry.reception.train.is_uneven:
                self._uneven.append(entry)
            elif not alike:
                self._sure += 1
        self._names.setdefault(entry, set()).update(names, [entry.name])

    def note_end(self, entry: FusedTrack) -> None:
        """It was merged into its heir, or forgotten."""
        names = self._names.pop(entry, set())
        self._uneven = [other for other in self._uneven if other is not entry]
        if entry.heir and names:
            self._names.setdefault(entry.heir, set()).update(names)

    def bearers(self, name: str) -> list[FusedTrack]:
        return [entry for entry, names in self._names.items() if name in names]


def _was_joined(entry: FusedTrack, other: FusedTrack) -> bool:
    if reception := other.receptions.get(entry.run):
        tracker = entry.run.tracker
        return tracker.current(reception.name) == tracker.current(entry.reception.name)
    return same_beacon(entry.describe(), other.describe())
