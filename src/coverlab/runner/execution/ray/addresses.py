"""The addresses at which the machines of a cluster can reach each other.

A machine's own name often resolves to a loopback address, as Debian's does to 127.0.1.1. A node
that gave Ray that address would join, and then hang as soon as anything was sent to it.
"""

import ipaddress
import socket
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from coverlab.core.errors import InputError

_ANSWER_SECONDS = 10


def split_address(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        place = urlsplit(f"//{address}")
        if "://" not in address and place.hostname and place.port and place.hostname.encode("idna"):
            return place.hostname, place.port
    raise InputError(f"--address {address}: give the Ray head as HOST:PORT, as in node1:6379.")


def is_loopback(host: str) -> bool:
    """As it is written, without looking a name up."""
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def check_answers(address: str) -> None:
    try:
        _ends(*split_address(address))
    except OSError as error:
        raise InputError(
            f"No Ray head answers at {address} ({error.strerror or error}). "
            "Start one, or leave --address out to run on this machine."
        ) from None


def ip_of_head(host: str) -> str:
    """For a head that is started here. It stays on loopback if asked to, or with no network."""
    ip = _resolved(host)
    if is_loopback(host) or not is_loopback(ip):
        return ip
    states = psutil.net_if_stats()
    own = {
        each.address: interface
        for interface, found in psutil.net_if_addrs().items()
        for each in found
        if each.family == socket.AF_INET and not is_loopback(each.address)
        if interface not in states or states[interface].isup
    }
    main = _main_interfaces()
    choices = [address for address, interface in own.items() if interface in main] or list(own)
    if len(choices) > 1:
        raise InputError(
            f"--node-ip-address {host} resolves to {ip} here, which no other machine can reach. "
            f"Give the address that the other nodes should use: {' or '.join(own)}."
        )
    return choices[0] if choices else ip


def ip_of_member(address: str, head: tuple[str, int], host: str | None = None) -> str:
    """For a node that joins at `address`. `head` is where the head's node tells others to call.

    `host` is the user's choice, if any.
    """
    head_ip, chosen = head[0], host and _resolved(host)
    try:
        if is_loopback(head_ip):
            own, far = _ends(*split_address(address))
            if own != far and not is_loopback(far):
                raise InputError(
                    f"The head at {address} gives its address as {head_ip}, which no other machine "
                    f"can reach. Start it again with --node-ip-address {far}."
                )
        own, _ = _ends(*head)
    except OSError as error:
        raise InputError(
            f"The head at {address} gives its address as {head_ip}, but this machine cannot "
            f"connect to port {head[1]} there ({error.strerror or error}). Nodes must be able to "
            "reach each other on all ports. Check the firewall, and the head's --node-ip-address."
        ) from None
    if host and is_loopback(host) and not is_loopback(head_ip):
        raise InputError(
            f"--node-ip-address {host} cannot be reached from other machines. "
            f"Leave it out, or give {own}."
        )
    return chosen if chosen and is_loopback(chosen) == is_loopback(head_ip) else own


def _ends(host: str, port: int) -> tuple[str, str]:
    """The addresses at this end of a connection and at the far one."""
    with socket.create_connection((host, port), _ANSWER_SECONDS) as link:
        return link.getsockname()[0], link.getpeername()[0]


def _resolved(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise InputError(f"--node-ip-address {host}: no such host. Give an IPv4 address.") from None


def _main_interfaces() -> set[str]:
    """Those with a default route, on Linux."""
    with suppress(OSError):
        routes = map(str.split, Path("/proc/net/route").read_text().splitlines())
        return {route[0] for route in routes if route[1] == route[7] == "00000000"}
    return set()
