"""The certificate of an input's server. One that fails is a warning, unless the user has required it to pass."""

import socket
import ssl
from functools import cached_property
from urllib.parse import urlsplit

from core.errors import InputError
from core.results.result import Notice
from video_io.inputs.location import Location
from video_io.inputs.options import InputOptions

PORTS = {"https": 443, "rtsps": 322, "rtmps": 443}
HANDSHAKE_S = 4.0


class Trust:
    def __init__(self, location: Location, options: InputOptions) -> None:
        self.notice: Notice | None = None
        self.required = bool(options.input_verify)
        self._location, self._authority = location, options.input_ca
        if self.required and location.scheme not in PORTS:
            raise InputError(f"--input-verify is for {', '.join(PORTS)}, and {location} has no certificate.")
        if self._authority:
            _ = self.context

    @cached_property
    def context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self._authority)
        except OSError as error:
            words = f"Cannot read a PEM certificate from {self._authority}: {error.strerror}. Check --input-ca."
            raise InputError(words) from None
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Python 3.13 would refuse what FFmpeg and browsers accept
        return context

    @property
    def settings(self) -> dict[str, str]:
        """For FFmpeg, whose default differs between releases, and whose wheels may not know the system's store."""
        authority = self.required and (self._authority or ssl.get_default_verify_paths().cafile)
        return {"tls_verify": str(int(self.required))} | ({"ca_file": str(authority)} if authority else {})

    def check(self) -> None:
        """By a handshake of its own, since FFmpeg neither says what is wrong nor goes on afterwards."""
        try:
            url = urlsplit(self._location.text)
            with (
                socket.create_connection((url.hostname, url.port or PORTS[url.scheme]), HANDSHAKE_S) as plain,
                self.context.wrap_socket(plain, server_hostname=url.hostname),
            ):
                self.notice = None
        except ssl.SSLCertVerificationError as error:
            self.failed(error)
        except (OSError, ValueError) as error:
            if self.required:
                raise InputError(
                    f"{self._location}: {getattr(error, 'strerror', None) or 'no TLS handshake'}."
                ) from None

    def failed(self, error: ssl.SSLCertVerificationError) -> None:
        words = f"The certificate of {self._location} cannot be verified: {error.verify_message.rstrip('.')}."
        if self.required:
            raise InputError(f"{words} --input-ca gives its authority.")
        mend = "It is read all the same. --input-ca gives its authority, and --input-verify refuses it."
        self.notice = Notice(code="tls_unverified", message=f"{words} {mend}")
