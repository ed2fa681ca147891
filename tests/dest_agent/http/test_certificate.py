from datetime import UTC, datetime, timedelta

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from core.errors import InputError
from dest_agent.http.server import load_renewal

AUTHORITY = trustme.CA()
TODAY, DAY = datetime.now(UTC), timedelta(days=1)


def load(folder, issued, key=None):
    (folder / "cert.pem").write_bytes(b"".join(pem.bytes() for pem in issued.cert_chain_pems))
    (folder / "key.pem").write_bytes(issued.private_key_pem.bytes() if key is None else key)
    return load_renewal(folder / "cert.pem", folder / "key.pem")


@pytest.mark.parametrize("issuer", [AUTHORITY, AUTHORITY.create_child_ca()], ids=["alone", "in a chain"])
def test_a_certificate_is_taken_only_within_its_dates(tmp_path, issuer):
    load(tmp_path, issuer.issue_cert("127.0.0.1"))
    with pytest.raises(InputError, match="has expired"):
        load(tmp_path, issuer.issue_cert("127.0.0.1", not_after=TODAY - DAY))
    with pytest.raises(InputError, match="not yet valid"):
        load(tmp_path, issuer.issue_cert("127.0.0.1", not_before=TODAY + DAY))


def test_a_key_that_cannot_be_used_is_refused_and_no_passphrase_is_asked_for(tmp_path):
    issued = AUTHORITY.issue_cert("127.0.0.1")
    for key in (b"", AUTHORITY.private_key_pem.bytes()):
        with pytest.raises(InputError, match="PEM files that belong together"):
            load(tmp_path, issued, key)
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    how = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(b"x")
    with pytest.raises(InputError, match="has a passphrase"):
        load(tmp_path, issued, key.private_bytes(*how))
