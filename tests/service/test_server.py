import http.client
import json
import signal
import socket

import httpx
import numpy as np
import pytest

from closedloop import UserError, load_settings, read_session, score
from closedloop.cli.main import main
from closedloop.formats.cfs import encode_cfs
from closedloop.formats.recordings.choose import open_recording
from closedloop.service.client import RemoteStager, _read
from closedloop.service.stagers import open_stager
from tests.rigs.data import FRONTAL, FRONTAL_CHANNELS
from tests.rigs.live import LONG_S, PATIENCE_S, Amplifier, night, server, until

KEY = "open sesame"


@pytest.fixture(scope="module")
def served():
    with server("--key", KEY) as (child, url):
        yield child, url


@pytest.fixture
def client(served):
    with httpx.Client(base_url=f"{served[1]}/api/v1", trust_env=False, timeout=PATIENCE_S) as made:
        yield made


def test_the_two_routes_answer_as_existing_clients_expect(data_dir, served, client):
    assert served[1].startswith("http://127.0.0.1:")
    form = {"email": "a@example.org", "key": KEY}
    for reply in (client.get("/check", params=form), client.post("/check", data=form)):
        assert {"message", "call_limit", "epoch_limit"} < set(reply.json())
        assert reply.json()["status"] == 1
    upload = {"file": (data_dir / "cfs" / "slow-wave-sleep-first-120s.cfs").read_bytes()}
    reply = client.post("/score", data=form, files=upload).json()
    assert reply["status"] == 1
    assert min(reply["calls_left"], reply["epochs_left"]) > 0
    assert [stage in (2, 3) and 0 <= sure <= 10 for stage, sure in reply["message"]] == [True] * 4


@pytest.mark.parametrize(
    ("key", "files", "message"),
    [
        ("wrong ü", {"file": b"CFS"}, "key is wrong"),
        (KEY, None, "multipart field"),
        (KEY, {"file": encode_cfs(np.ones((1, 3, 32, 32)), False)[:-1] + b"x"}, "hash"),
    ],
    ids=["key", "no file", "hash"],
)
def test_a_failure_is_http_200_with_status_0(client, key, files, message):
    reply = client.post("/score", data={"key": key}, files=files)
    assert (reply.status_code, reply.json()["status"]) == (200, 0)
    assert message in reply.json()["message"]


def test_an_oversized_upload_is_refused_by_its_stated_or_its_true_length(served, client):
    connection = http.client.HTTPConnection(served[1].removeprefix("http://"), timeout=PATIENCE_S)
    connection.request("POST", "/api/v1/score", headers={"Content-Length": str(2**32)})
    assert "too large" in json.load(connection.getresponse())["message"]
    connection.close()
    kind = {"Content-Type": "application/x-www-form-urlencoded"}
    reply = client.post("/check", content=iter([b"a=" + b"x" * 70_000]), headers=kind)
    assert "too large" in reply.json()["message"]


def test_any_host_but_loopback_needs_a_key(monkeypatch, capsys):
    monkeypatch.delenv("CLOSEDLOOP_KEY", raising=False)
    monkeypatch.setattr("socket.create_server", lambda *a, **k: pytest.fail("it would have bound"))
    assert main(["serve", "--host", "0.0.0.0"]) == 2
    assert "--key" in capsys.readouterr().err


def test_score_through_the_server_agrees_and_a_refusal_is_unknown(data_dir, served, monkeypatch):
    settings = load_settings(overrides=[*FRONTAL_CHANNELS, f"staging.model={served[1]}"])
    assert {epoch.stage for epoch in score(FRONTAL, settings)} == {"?"}
    with pytest.raises(UserError, match="key is wrong"):
        open_stager(settings.staging).probe()
    monkeypatch.setenv("CLOSEDLOOP_KEY", KEY)
    half = load_settings(None, [*FRONTAL_CHANNELS, "staging.model=default-1"])
    remote, local = score(FRONTAL, settings), score(FRONTAL, half)
    assert [e.stage == "N3" for e in remote] == [e.stage == "N3" for e in local]


@pytest.mark.realtime
def test_live_a_late_reply_is_unknown_and_staging_recovers(data_dir, served, tmp_path, monkeypatch):
    monkeypatch.setenv("CLOSEDLOOP_KEY", KEY)
    recording = open_recording(FRONTAL)
    data = recording.read(540 * 256, (540 + LONG_S) * 256)
    amplifier = Amplifier(data, 256, recording.labels, warm_s=30)
    overrides = [*FRONTAL_CHANNELS, f"staging.model={served[1]}"]
    with night(amplifier, tmp_path, overrides, stager=None) as session:
        until(lambda: session.snapshot.estimate.stage == "N3")
        served[0].send_signal(signal.SIGSTOP)
        try:
            until(lambda: session.snapshot.verdict.reason == "stager")
            until(lambda: session.snapshot.estimate.stage == "?")
        finally:
            served[0].send_signal(signal.SIGCONT)
        until(lambda: session.snapshot.estimate.stage == "N3")
    assert KEY not in json.dumps(read_session(tmp_path).about)


def test_another_servers_stage_and_confidence_are_kept():
    answers = _read({"message": [[5, 3.5], [0, 0], [9, 0]]}, 3)
    assert (answers[0].argmax(), answers[1].argmax(), answers[2]) == (4, 0, None)
    assert answers[0].max() / np.sort(answers[0])[-2] - 1 == pytest.approx(3.5)


def test_localhost_is_reached_without_waiting_for_ipv6(served, monkeypatch):
    asked, look_up = [], socket.getaddrinfo
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda host, *a: (asked.append(host), look_up(host, *a))[1]
    )
    monkeypatch.setenv("CLOSEDLOOP_KEY", KEY)
    RemoteStager(served[1].replace("127.0.0.1", "localhost")).probe()
    assert asked == ["127.0.0.1"]
