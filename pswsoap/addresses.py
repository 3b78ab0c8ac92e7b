"""Network addresses, as settings and proxies write them."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from pswsoap.errors import SettingsError, quoted


class Networks:
    """A list of addresses and CIDR ranges."""

    def __init__(self, ranges: Iterable[str] = ()) -> None:
        ranges = [ranges] if isinstance(ranges, str) else ranges
        try:
            self._networks = [ip_network(text.strip(), strict=False) for text in ranges]
        except ValueError as error:
            raise SettingsError(f"{quoted(error, 100)}; write it like 185.78.210.112/29") from None

    def __bool__(self) -> bool:
        return bool(self._networks)

    def __contains__(self, text: str) -> bool:
        address = parse_address(text[:60]) if self._networks else None
        return address is not None and any(address in network for network in self._networks)


@lru_cache(maxsize=1024)
def parse_address(text: str) -> IPv4Address | IPv6Address | None:
    if text.startswith("[") or text.count(":") == 1:  # some proxies add the port
        text = text.rpartition("]")[0][1:] or text.partition(":")[0]
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def is_loopback(host: str) -> bool:
    address = parse_address(host)
    return host.lower() == "localhost" or (address is not None and address.is_loopback)


def split_address(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    if not host or not port.isascii() or not port.isdigit() or int(port) > 65535:
        raise SettingsError(f"{quoted(listen)} must be a host and a port, like 127.0.0.1:8080")
    return host.strip("[]"), int(port)
