"""What Linux knows of attached USB devices, to explain why a driver finds none."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

SYSFS = Path("/sys/bus/usb/devices")
NODES = Path("/dev/bus/usb")

# By vendor number.
PICO = {"0ce9": "Pico Technology device"}
RADIOS = {"2500": "Ettus radio", "fffe": "Ettus USRP1", "1df7": "SDRplay radio"}


class UsbDevice(NamedTuple):
    name: str
    problem: str  # empty if this user may open it


def attached(vendors: Mapping[str, str]) -> list[UsbDevice]:
    found = []
    for file in sorted(SYSFS.glob("*/idVendor")):
        try:
            vendor = file.read_text().strip()
            bus, number = (int(file.with_name(name).read_text()) for name in ("busnum", "devnum"))
        except (OSError, ValueError):
            continue  # unplugged meanwhile
        if vendor not in vendors:
            continue
        node = NODES / f"{bus:03}" / f"{number:03}"
        name = f"{vendors[vendor]} at {node}"
        problem = (
            f'no permission to open the {name}: put SUBSYSTEM=="usb", ATTR{{idVendor}}=="{vendor}", '
            'GROUP="plugdev", MODE="0660" in /etc/udev/rules.d/95-avaloc.rules, join the group plugdev, '
            "and plug it in again"
        )
        found.append(UsbDevice(name, "" if os.access(node, os.R_OK | os.W_OK) else problem))
    return found


def access_problems(vendors: Mapping[str, str]) -> list[str]:
    return [device.problem for device in attached(vendors) if device.problem]
