"""The `mqtt` section's rules, secrets and TLS files."""

import pytest
import yaml

from agent.config import load
from agent.errors import UserError
from agent.inputs.worker import Outage
from agent.mqtt.client import connect, make_client
from tests.rig.certificates import Authority
from tests.rig.process import run_command


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)

    def read(**mqtt):
        path = tmp_path / "config.yaml"
        path.write_text(yaml.safe_dump({"mqtt": mqtt, "streams": {"a": {"topic": "a"}}}))
        return load(path).mqtt

    return read


def test_the_port_follows_tls_unless_it_is_given(read):
    assert [read(tls=True).port, read(tls=False).port, read(tls=True, port=1883).port] == [8883, 1883, 1883]
    assert read(tls=False).tls is None


def test_a_password_comes_from_a_file_the_environment_or_a_credential(read, tmp_path, monkeypatch):
    (tmp_path / "login").write_bytes(b"\xef\xbb\xbf hunter2\r\n")
    monkeypatch.setenv("LOGIN", " hunter2")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    for key, value in {"file": "login", "env": "LOGIN", "credential": "login"}.items():
        mqtt = read(username="me", **{f"password_{key}": value})
        assert mqtt.password == " hunter2"
        assert "hunter" not in repr(mqtt)


@pytest.mark.parametrize(
    ("mqtt", "cause"),
    [
        ({"password": "hunter", "password_env": "hunter"}, "keep one"),
        ({"password_file": "hunter"}, "password_file: No such file"),
        ({"password_file": "/dev/null"}, "is empty"),
        ({"password_file": "/dev/zero"}, "control character"),
        ({"password_env": "hunter"}, "no such environment variable"),
        ({"password_credential": "../hunter"}, "not a credential's name"),
        ({"path": "/hunter"}, "add `transport: websockets`"),
        ({"tls": {"key_password": "hunter"}}, "add `cert`"),
        ({"tls": {"ca": "hunter"}}, "tls.ca: not a readable file"),
        ({"tls": {"ca": "config.yaml"}}, "holds no certificate"),
    ],
)
def test_a_mistake_is_named_and_not_quoted(read, mqtt, cause):
    with pytest.raises(UserError, match=cause) as error:
        read(username="me", **mqtt)
    assert "hunter" not in str(error.value)


def test_a_key_that_does_not_open_or_fit_is_refused_without_a_prompt(read, tmp_path):
    authority = Authority(tmp_path)
    locked, other = authority.issue("locked", password="hunter2"), authority.issue("other")
    assert "hunter" not in repr(read(tls=locked | {"key_password": "hunter2"}))
    for tls, cause in [
        (locked, "the key is encrypted"),
        (locked | {"key_password": "hunter1"}, "does not open the key"),
        (locked | {"key": other["key"]}, "not that of `cert`"),
        ({"cert": other["cert"]}, "holds no private key"),
    ]:
        with pytest.raises(UserError, match=cause):
            read(tls=tls)


def test_outside_systemd_credentials_pass_check_but_give_no_connection(read, tmp_path, broker):
    tls = {"ca": "${CREDENTIALS_DIRECTORY}/ca"}
    mqtt = read(**broker.address, username="me", password_credential="login", tls=tls)
    checked = run_command("check", "-c", tmp_path / "config.yaml")
    assert checked.returncode == 0
    assert "credentials not checked" in checked.stdout
    with pytest.raises(Outage, match="CREDENTIALS_DIRECTORY is not set"):
        connect(make_client(mqtt, "id"), mqtt)
