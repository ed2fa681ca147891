import os

import pytest
import trustme

from tests.support.agents import AgentProcess, DestProcess


@pytest.mark.system
def test_the_systems_authorities_serve_an_https_destination_beside_a_plain_one(tmp_path):
    authority, ca, pem = trustme.CA(), tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    for name in ("plain", "secure"):
        (tmp_path / name).mkdir()
    os.mkfifo(empty := tmp_path / "empty")
    with (
        DestProcess(tmp_path / "plain", empty, "--link", "lab") as plain,
        DestProcess(tmp_path / "secure", empty, "--link", "lab", "--tls-cert", pem, "--tls-key", pem) as secure,
    ):
        sending = "source", empty, "--link", "lab", "--to", plain.url, "--to", secure.url
        with AgentProcess(tmp_path / "source.log", *sending, env={"SSL_CERT_FILE": str(ca)}) as source:
            for dest in (plain, secure):
                source.wait_for_log(f"{dest.url}/\\S+ is taking features")
