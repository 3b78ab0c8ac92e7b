"""From a postgresql:// URL to libpq's parameters.

libpq reads the hosts and judges the options. The logon is taken off first, since libpq quotes a URL
that it cannot read, and refuses passwords with a bare `/` or `%`, which SQLAlchemy's URLs allow.
"""

import re
from typing import Any
from urllib.parse import parse_qsl, unquote

import psycopg
from psycopg.conninfo import conninfo_to_dict

from pswsoap.errors import SettingsError

_KEYWORDS = "|".join(option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults())
_QUERY = re.compile(rf"\?(?=(?:{_KEYWORDS})=|$)")
_PLACE = re.compile(
    r"(?:(?P<user>[^:/]*)(?::(?P<password>[^@]*))?@)?(?P<hosts>[^/?@]*)(?:/(?P<dbname>[^?]*))?"
)
_HOST_WITH_PORT = re.compile(r"[^:/,]*:\d+")


def parameters(url: str) -> dict[str, Any]:
    """Return libpq's parameters for a URL, or raise `SettingsError`."""
    place, *query = _QUERY.split(url.partition("://")[2], maxsplit=1)
    try:
        if parts := _PLACE.fullmatch(place):
            named = {key: unquote(value) for key, value in parts.groupdict().items() if value}
            named.pop("hosts", None)
            found = conninfo_to_dict(f"postgresql://{parts['hosts']}", **named)
            found |= conninfo_to_dict("", **_options("".join(query)))
            if re.fullmatch(r"[\d,]*", str(found.get("port", ""))):
                return found
    except psycopg.ProgrammingError:
        pass
    raise SettingsError(
        "store.url: PostgreSQL cannot read it; check the ports and the names of the options, and "
        "write an @ in the password as %40"
    )


def name(found: dict[str, Any]) -> str:
    """Return the store's address for messages, without the password."""
    hosts, ports = (str(found.get(key, "")).split(",") for key in ("host", "port"))
    places = (
        (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")
        for host, port in zip(hosts, ports * len(hosts), strict=False)
    )
    user = f"{found['user']}@" if "user" in found else ""
    return f"postgresql://{user}{','.join(places)}/{found.get('dbname', '')}"


def _options(query: str) -> dict[str, str]:
    """Read a URL's query. It may name several hosts as SQLAlchemy does: `host=a:1&host=b:2`."""
    pairs = parse_qsl(query)
    options = dict(pairs)
    hosts, ports = ([value for key, value in pairs if key == each] for each in ("host", "port"))
    if any(map(_HOST_WITH_PORT.fullmatch, hosts)):
        ports = [host.partition(":")[2] for host in hosts]
        hosts = [host.partition(":")[0] for host in hosts]
    lists = {"host": ",".join(hosts), "port": ",".join(ports)}
    return options | {key: value for key, value in lists.items() if value}
