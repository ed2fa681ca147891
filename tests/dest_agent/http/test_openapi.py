"""The API against its own schema, and that schema against the one that was released."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.agents import DestProcess
from tests.support.footage import clip_path
from tests.support.released import lost

STORED = Path(__file__).parents[1] / "stored"
RELEASED = json.loads((STORED / "openapi-v1.json").read_text())


@pytest.mark.parametrize("name", ["openapi-v1.json", "openapi-v2.json"])
def test_everything_in_the_released_schema_is_still_offered(serve, name):
    assert lost(json.loads((STORED / name).read_text()), serve().get("/openapi.json").json()) == []


def test_the_comparison_allows_additions_and_notices_a_renamed_field():
    changed = json.loads(json.dumps(RELEASED))
    delay = changed["components"]["schemas"]["Delay"]["properties"]
    delay["milliseconds"] = delay["ms"]
    assert lost(RELEASED, changed) == []
    del delay["ms"]
    assert lost(RELEASED, changed) == ["/components/schemas/Delay/properties/ms"]


@pytest.mark.system
def test_schemathesis_finds_no_reply_outside_the_schema(tmp_path):
    (tmp_path / "schemathesis.toml").write_text('hooks = "as_bytes"\n[parameters]\n"path.link" = "lab"\n')
    (tmp_path / "as_bytes.py").write_text(
        "import schemathesis\nschemathesis.serializer.alias('application/msgpack', 'application/octet-stream')\n"
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with DestProcess(tmp_path, clip_path("carphone_pristine"), "--link", "lab", "--pictures") as dest:
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{dest.url}/openapi.json"]
        options = ["--checks", checks, "--seed", "1", "--max-examples", "40", "--phases", "coverage,fuzzing"]
        endless = ["--exclude-operation-id", "stream_link", "--exclude-operation-id", "stream_point"]
        run = subprocess.run([*command, *options, *endless], cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert run.returncode == 0, run.stdout
        assert "Traceback" not in dest.log
