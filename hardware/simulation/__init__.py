"""The simulated world: beacons, interference, a moving antenna and a converter."""

from .presets import scene_from_settings, simulator_from_settings
from .scene import Ground, Noise, Outage, Scene, Spikes, Tone, Transmitter, Waypoint
from .simulator import Simulator
from .world import World

__all__ = [
    "Ground",
    "Noise",
    "Outage",
    "Scene",
    "Simulator",
    "Spikes",
    "Tone",
    "Transmitter",
    "Waypoint",
    "World",
    "scene_from_settings",
    "simulator_from_settings",
]
