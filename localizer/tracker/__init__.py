"""Which beacon sent which pulse. docs/beacons.md explains the rules."""

from avaloc.localizer.tracker.capture import group
from avaloc.localizer.tracker.doubt import Doubt
from avaloc.localizer.tracker.online import Tracker
from avaloc.localizer.tracker.summary import BeaconFlag, mismatch, same_beacon
from avaloc.localizer.tracker.survey import group_survey

__all__ = ["BeaconFlag", "Doubt", "Tracker", "group", "group_survey", "mismatch", "same_beacon"]
