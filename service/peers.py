"""Which addresses may use a center that has no token."""

import ipaddress
import sys
from functools import cache, lru_cache
from pathlib import Path

ATTACHED = "attached"
ROUTES = Path("/proc/net/route")

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def attached_networks(routes: str) -> list[Network]:
    """Those that Linux's routing table reaches with no gateway. A container's hold its project and its host."""

    def dotted(digits: str) -> str:
        return str(ipaddress.IPv4Address(int(digits, 16).to_bytes(4, sys.byteorder)))

    rows = (line.split() for line in routes.splitlines()[1:])
    return [
        ipaddress.ip_network(f"{dotted(row[1])}/{dotted(row[7])}")
        for row in rows
        if not int(row[2], 16) and int(row[7], 16)
    ]


@cache
def networks(entries: tuple[str, ...]) -> list[Network]:
    found: list[Network] = []
    for entry in entries:
        try:
            if entry == ATTACHED:
                found += attached_networks(ROUTES.read_text())
            else:
                found.append(ipaddress.ip_network(entry, strict=False))
        except (OSError, ValueError):
            raise ValueError(
                f"{entry!r} is not an address, a network such as 10.0.0.0/24, or on Linux the word {ATTACHED}"
            ) from None
    return found


@lru_cache(maxsize=1024)
def is_allowed(peer: str, entries: tuple[str, ...]) -> bool:
    address = ipaddress.ip_address(peer)
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or any(address in network for network in networks(entries))
