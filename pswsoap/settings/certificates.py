"""How certificates are verified, and the client certificates by which partners log on."""

import re
import ssl
from collections.abc import Mapping, Sequence
from pathlib import Path

from pswsoap.errors import SettingsError

_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----[\sA-Za-z0-9+/=]+-----END CERTIFICATE-----")


def owners_of(files: Mapping[str, Sequence[Path]]) -> dict[str, str]:
    """Return each certificate's partner, by the text that `ssl.DER_cert_to_PEM_cert` gives."""
    owners: dict[str, str] = {}
    for name, paths in files.items():
        for path in paths:
            other = owners.setdefault(_read(path, f"partners.{name}.certificates"), name)
            if other != name:
                raise SettingsError(
                    f"partners {other} and {name} have the same certificate; give each its own"
                )
    return owners


def disable_strict_x509(context: ssl.SSLContext) -> ssl.SSLContext:
    """Turn off the RFC 5280 conformance checks that are the default since Python 3.13.

    A CA made by plain `openssl req -x509` fails them, as do the certificates of old ESBs. The
    chain, the dates and the host's name are still verified.
    """
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def ask_for(context: ssl.SSLContext, certificates: Sequence[str]) -> None:
    """Trust these very certificates, whoever issued them. A caller may still come without one."""
    context.verify_mode = ssl.CERT_OPTIONAL
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    disable_strict_x509(context)
    context.load_verify_locations(cadata="".join(certificates))


def _read(path: Path, setting: str) -> str:
    """Return the first certificate in a file, which in a chain is the partner's own."""
    try:
        found = _PEM.search(path.read_bytes())
        der = ssl.PEM_cert_to_DER_cert(found[0].decode() if found else "")
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_verify_locations(cadata=der)
    except (ValueError, ssl.SSLError):
        raise SettingsError(f"{setting}: {path} holds no PEM certificate") from None
    except OSError as error:
        raise SettingsError(f"{setting}: cannot read {path}: {error.strerror}") from None
    return ssl.DER_cert_to_PEM_cert(der)
