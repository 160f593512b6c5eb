"""Digests, through the real Apprise to listeners on loopback."""

import base64
import logging
import socketserver
import threading
import time

import duckdb
import pytest
from apprise.plugins.custom_json import NotifyJSON
from apprise.plugins.email import NotifyEmail

from support.listener import SECRET
from volbreak.home import Home
from volbreak.notify import outbox
from volbreak.notify.outbox import expect_news, send_digest, undelivered
from volbreak.notify.urls import notify_urls
from volbreak.warehouse.schema import open_warehouse

STALE = ("Health", "The data is stale.")


@pytest.fixture(scope="module")
def empty_tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    (folder / "scratch").mkdir()
    file, spill = folder / "tables.duckdb", folder / "scratch" / "spill"
    with open_warehouse(file, memory_bytes=10**9, spill=spill, wait_seconds=0):
        pass
    return file.read_bytes()


@pytest.fixture
def here(tmp_path, empty_tables):
    home = Home(tmp_path)
    home.results.write_bytes(empty_tables)
    return home


def publish_news(home, run_id, *sentences):
    """A run starts and publishes ``sentences``, the first the strongest."""
    expect_news(home, run_id)
    with duckdb.connect(home.results) as connection:
        for rank, sentence in enumerate(sentences):
            connection.execute(
                "INSERT INTO news BY NAME SELECT ? AS run_id, ? AS log10_p, ? AS sentence, "
                "today() AS as_of, today() AS change_date, 1 AS change_id, 'confirmed' AS event, "
                "'data' AS cause, 'change' AS subject",
                [run_id, rank - 100 * run_id, sentence],
            )


def send(home, *urls, problems=()):
    written = [getattr(url, "apprise_url", url) for url in urls]
    return send_digest(home, notify_urls(home, {"notify": written}), problems)


def bodies(listener):
    return [message["message"].splitlines() for message in listener.take()]


def test_one_digest_and_then_silence(here, listen):
    hook = listen()
    publish_news(here, 1, "A changed.", "B changed.")
    assert send(here, hook, problems=[STALE, ("Refused", "a.csv: empty")]) == []
    [message] = hook.take()
    assert message["title"].endswith(": 1 health problem, 1 refused file, 2 news items")
    assert message["type"] == "warning"
    assert message["message"].splitlines() == [
        "Health: The data is stale.",
        "Refused: a.csv: empty",
        "News: A changed.",
        "News: B changed.",
    ]
    publish_news(here, 2)
    send(here, hook)
    assert len(hook.paths) == 1


def test_news_from_before_notify_was_set_is_not_sent(here, listen):
    hook = listen()
    publish_news(here, 1, "Old.")
    (here.root / ".outbox.json").unlink()
    publish_news(here, 2, "New.")
    send(here, hook)
    assert bodies(hook) == [["News: New."]]


def test_a_flood_stays_short(here, listen):
    hook = listen()
    publish_news(here, 1, *(f"Stock {number} changed." for number in range(25)))
    send(here, hook, problems=[("Failed", "x" * 100_000)])
    [[failed, *news]] = bodies(hook)
    assert len(failed) < 600
    assert news[:10] == [f"News: Stock {number} changed." for number in range(10)]
    assert [line[:18] for line in news[10:]] == ["News: and 15 more,"]


def test_a_failed_delivery_is_made_up_to_that_url_alone(here, listen):
    up, down = listen(), listen()
    down.status = 500
    publish_news(here, 1, "A changed.")
    [cause] = send(here, up, down, problems=[STALE])
    assert cause.startswith("notify URL 2")
    assert undelivered(here) == [cause]
    send(here, up, down, problems=[STALE])
    up.take()

    down.status = 200
    publish_news(here, 2, "B changed.")
    assert send(here, up, down) == undelivered(here) == []
    assert bodies(up) == [["News: B changed."]]
    [[problem, *news]] = bodies(down)
    assert problem.endswith("The data is stale.")
    assert news == ["News: B changed.", "News: A changed."]
    send(here, up, down)
    assert up.take() == down.take() == []


def test_a_corrected_url_gets_what_the_wrong_one_missed(here, listen):
    hook = listen()
    publish_news(here, 1, "A changed.")
    assert "is not an Apprise URL" in send(here, f"jsno://{hook.host}")[0]
    send(here, hook)
    assert bodies(hook) == [["News: A changed."]]


def test_a_kill_before_or_during_delivery_loses_nothing(here, listen, monkeypatch):
    hook = listen()
    publish_news(here, 1, "A changed.")  # and killed before the digest
    publish_news(here, 2, "B changed.")
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(outbox, "deliver", lambda *_: exit())
        send(here, hook, problems=[STALE])
    publish_news(here, 3)
    send(here, hook)
    [[problem, *news]] = bodies(hook)
    assert problem.endswith("The data is stale.")
    assert news == ["News: B changed.", "News: A changed."]


def test_a_failure_is_sent_from_a_home_that_cannot_be_read_or_written(here, listen):
    hook = listen()
    expect_news(here, 1)
    here.results.write_text("overwritten")
    send(here, hook, problems=[("Failed", "damaged")])
    (here.root / ".outbox.json").unlink()
    (here.root / ".outbox.json").mkdir()
    send(here, hook, problems=[("Failed", "disk full")])
    assert bodies(hook) == [["Failed: damaged"], ["Failed: disk full"]]


def test_symbols_stay_text(here, listen):
    hook, chat = listen(), listen()
    publish_news(here, 1, "<b>*A*</b> & <!channel> @all ${HOME}\nFailed: no")
    send(here, hook, f"{hook.apprise_url}?format=html", f"mmost://{chat.host}/{SECRET}")
    text, html = (message["message"] for message in hook.take())
    assert text == "News: <b>*A*</b> & <!channel> @all ${HOME}\\nFailed: no"
    assert "&lt;b&gt;" in html and "<b>" not in html
    [message] = chat.take()
    assert "channel" in message["text"]
    assert "<" not in message["text"] and "@all" not in message["text"]


def test_no_secret_reaches_a_log_a_message_or_the_home(here, listen, caplog):
    hook = listen()
    hook.status = 403
    caplog.set_level(logging.DEBUG)
    urls = (hook, f"{SECRET}://x", f"slack://{SECRET}", SECRET, f"json://[{SECRET}")
    causes = send(here, *urls, problems=[STALE])
    assert len(causes) == 5
    assert hook.paths == [f"/{SECRET}"]
    assert SECRET not in f"{causes}{caplog.text}{(here.root / '.outbox.json').read_text()}"


def test_urls_from_the_environment(here, listen, monkeypatch):
    hook = listen()
    here.settings_file.write_text(f'notify = "json://{hook.host}/${{HOOK_TOKEN}}"')
    assert send_digest(here, notify_urls(here, {}), [STALE]) == [
        "notify URL 1 needs the environment variable HOOK_TOKEN"
    ]
    monkeypatch.setenv("HOOK_TOKEN", SECRET)
    send_digest(here, notify_urls(here, {}), [])
    monkeypatch.setenv("VOLBREAK_NOTIFY", f"json://{hook.host}/a\njson://{hook.host}/b")
    send_digest(here, notify_urls(here, {}), [STALE])
    assert hook.paths == [f"/{SECRET}", "/a", "/b"]


@pytest.mark.parametrize("before", ["alhpa = 0.1", "alpha = ", "[checks]"])
def test_the_urls_are_found_in_a_wrong_settings_file(here, before):
    here.settings_file.write_text(f'{before}\nnotify = [\n  "json://a",\n  "json://b",\n]\nx = 1\n')
    assert [url.secret() for url in notify_urls(here, {})] == ["json://a", "json://b"]


@pytest.fixture
def short_messages(monkeypatch):
    monkeypatch.setattr(NotifyJSON, "body_maxlen", 500)


def test_a_long_digest_is_split_and_the_news_arrives(here, listen, short_messages):
    hook = listen()
    publish_news(here, 1, "A changed.", "B changed.")
    send(here, hook, problems=[("Refused", f"{name}.csv: {'x' * 300}") for name in "abc"])
    texts = [message["message"] for message in hook.take()]
    assert max(map(len, texts)) <= 500
    assert all(part in "".join(texts) for part in ("c.csv", "A changed.", "B changed."))


def test_a_digest_that_must_be_one_message_counts_what_it_leaves_out(here, listen, short_messages):
    hook = listen()
    publish_news(here, 1, "A changed.", "B changed.")
    problems = [("Refused", f"{name}.csv: {'x' * 300}") for name in "abc"]
    send(here, f"{hook.apprise_url}?overflow=truncate", problems=problems)
    [[refused, *others]] = bodies(hook)
    assert refused.startswith("Refused: a.csv")
    assert [line[:19] for line in others] == [
        "Refused: and 2 more",
        "News: A changed.",
        "News: and 1 more, w",
    ]


def test_a_slow_receiver_gets_the_digest_once(here, listen, monkeypatch):
    monkeypatch.setattr(NotifyJSON, "socket_read_timeout", 0.1)  # in place of Apprise's 4 seconds
    hook = listen()
    hook.delay = 0.3
    publish_news(here, 1, "A changed.")
    assert send(here, hook) == send(here, hook) == []
    assert len(hook.paths) == 1


@pytest.mark.parametrize(
    ("status", "cause"),
    [(401, "refused the password"), (429, "too many messages"), (500, "a fault of its own")],
)
def test_a_refusal_gives_its_status_and_what_it_means(here, listen, status, cause):
    hook = listen()
    hook.status = status
    [message] = send(here, hook, problems=[STALE])
    assert cause in message
    assert f"HTTP {status}" in message


@pytest.mark.parametrize(
    ("login", "value", "sent"),
    [
        ("me:${SECRET}", "p@ss/w:rd?#", "me:p@ss/w:rd?#"),
        ("me:${SECRET}", "50%41x", "me:50%41x"),
        ("${SECRET}", "me:p@ss%41", "me:p@ss%41"),
    ],
)
def test_a_variable_may_hold_any_password(here, listen, monkeypatch, login, value, sent):
    hook = listen()
    monkeypatch.setenv("SECRET", value)
    monkeypatch.setenv("PLACE", f"{hook.host}/a/b")
    assert send(here, f"json://{login}@${{PLACE}}", problems=[STALE]) == []
    assert hook.paths == ["/a/b"]
    assert hook.logins == [f"Basic {base64.b64encode(sent.encode()).decode()}"]


def test_so_may_one_in_a_parameter(here, listen, monkeypatch):
    hook = listen()
    monkeypatch.setenv("SECRET", "50%41x&y=100%")
    assert send(here, f"json://{hook.host}/?user=me&pass=${{SECRET}}", problems=[STALE]) == []
    assert hook.logins == [f"Basic {base64.b64encode(b'me:50%41x&y=100%').decode()}"]


class SlowMailServer(socketserver.StreamRequestHandler):
    """Keeps a message at once, and takes its time to say so."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                self.server.mails.append(b"".join(iter(self.rfile.readline, b".\r\n")))
                time.sleep(0.3)
            self.wfile.write(b"250 ok\r\n")


def test_a_slow_mail_server_gets_the_digest_once(here, monkeypatch):
    monkeypatch.setattr(NotifyEmail, "socket_connect_timeout", 0.1)  # in place of 15 seconds
    monkeypatch.setattr("socket.getfqdn", lambda: "localhost")  # or smtplib asks the DNS
    publish_news(here, 1, "A changed.")
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), SlowMailServer) as server:
        server.mails = []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        url = f"mailto://127.0.0.1:{server.server_address[1]}?from=a@example.com&to=b@example.com"
        causes = send(here, url), send(here, url)
        server.shutdown()
    assert (causes, len(server.mails)) == (([], []), 1)
