"""Who may use the page, and the links that let them."""

import contextlib
import fcntl
import ipaddress
import os
import secrets
import socket
import struct
from pathlib import Path

from avaloc.settings.service import ServeSettings

_SIOCGIFADDR = 0x8915


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _token_file(settings: ServeSettings) -> Path | None:
    return Path(f"{settings.journal}.token") if settings.journal else None


def known_token(settings: ServeSettings) -> str:
    """The token that a localizer with these settings asks for, as far as it can be known."""
    if settings.token or is_loopback(settings.host):
        return settings.token
    with contextlib.suppress(OSError, ValueError):
        if path := _token_file(settings):
            return ServeSettings(token=path.read_text(encoding="ascii").strip()).token
    return ""


def token(settings: ServeSettings) -> str:
    """Empty on loopback. A token that we make is kept beside the journal, so phones outlast a restart."""
    if (known := known_token(settings)) or is_loopback(settings.host):
        return known
    made = secrets.token_urlsafe(16)
    with contextlib.suppress(OSError):
        if path := _token_file(settings):
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
                file.write(made)
    return made


def link(host: str, port: int, secret: str = "") -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/{f'?token={secret}' if secret else ''}"


def is_wildcard(host: str) -> bool:
    return host in ("0.0.0.0", "::")


def links(host: str, port: int, secret: str) -> list[str]:
    """One link for each address at which a phone could reach the page."""
    hosts = (_interface_addresses() or [socket.gethostname()]) if is_wildcard(host) else [host]
    return [link(host, port, secret) for host in hosts]


def _interface_addresses() -> list[str]:
    """Wireless interfaces first, since that is where a phone will be."""
    found = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in sorted(socket.if_nameindex(), key=lambda item: not item[1].startswith("wl")):
            with contextlib.suppress(OSError):
                reply = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", name.encode()[:15]))
                found.append(socket.inet_ntoa(reply[20:24]))
    return [address for address in found if not is_loopback(address)]
