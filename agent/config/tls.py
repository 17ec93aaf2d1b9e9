"""Reads the files of a `tls` section into an SSL context, or says which of them is at fault."""

import os
import ssl
from pathlib import Path

from agent.config.login import LoginError, locate, tls_files
from agent.config.settings import TlsSettings


def context(tls: TlsSettings) -> ssl.SSLContext:
    """Raises LoginError. Made anew for each connection, so a renewed certificate needs no restart."""
    files = {key: _readable(key, locate(key, path)) for key, path in tls_files(tls).items()}
    # Not create_default_context: from Python 3.13 it refuses the CAs that the usual guides make.
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    made.minimum_version = ssl.TLSVersion.TLSv1_2
    made.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # `ca` may be an intermediate
    if not tls.verify:
        made.check_hostname, made.verify_mode = False, ssl.CERT_NONE
    elif "tls.ca" in files:
        _trust(made, "tls.ca", files["tls.ca"])
    else:
        made.load_default_certs()
    if "tls.cert" in files:
        _identify(made, files["tls.cert"], files.get("tls.key"), tls.key_password)
    return made


def _readable(key: str, path: Path) -> Path:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        raise LoginError(key, "not a readable file; give the path of one that the agent's user may read")
    return path


def _trust(made: ssl.SSLContext, key: str, path: Path) -> None:
    try:
        made.load_verify_locations(path)
    except OSError:
        raise LoginError(key, "holds no certificate; give a PEM file, with BEGIN CERTIFICATE") from None


def _identify(made: ssl.SSLContext, cert: Path, key: Path | None, password: str | None) -> None:
    _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "tls.cert", cert)
    where, encrypted = "tls.key" if key else "tls.cert", False

    def answer() -> str:  # without a callback, OpenSSL would ask at the terminal
        nonlocal encrypted
        encrypted = True
        if password is None:
            raise LoginError(where, "the key is encrypted; add `key_password`")
        return password

    try:
        made.load_cert_chain(cert, key, answer)
    except (OSError, ValueError) as error:
        reason = getattr(error, "reason", None) or ""
        if "MISMATCH" in reason or reason == "NO_CERTIFICATE_ASSIGNED":
            raise LoginError(where, "the key is not that of `cert`; give the pair") from None
        if "TOO_SMALL" in reason or "TOO_WEAK" in reason:
            raise LoginError("tls.cert", "is too weak for OpenSSL; make a new one") from None
        if encrypted:
            raise LoginError("tls.key_password", "does not open the key; correct it") from None
        raise LoginError(where, "holds no private key; give a PEM file as `key`") from None
