import hmac
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline import Outcome, Reception, microservice
from pipeline.catalog.database import open_catalog
from pipeline.connectors.notifiers.jira import as_literal
from pipeline.engine.workflow.registry import registry
from pipeline.model.notice import Notice
from pipeline.model.package_facts import TICKET
from pipeline.notices.posting import post, report_damage
from pipeline.site import Site
from tests.support.certificates import Authority
from tests.support.notifiers import TOKEN, Hook, Jira, MailServer, running
from tests.support.site import make_tree, wait_for

DAMAGED = {"objects/a.txt": "a", "metadata/checksum.md5": f"{'0' * 32}  ../objects/a.txt\n"}


@pytest.fixture
def jira(site, tmp_path):
    with running(Jira(tmp_path / "jira")) as server:
        server.configure(site)
        yield server


@pytest.fixture
def mail(site, tmp_path):
    with running(MailServer(tmp_path / "mail")) as server:
        server.configure(site)
        yield server


@pytest.fixture
def hook(site, tmp_path):
    with running(Hook(tmp_path / "hook")) as server:
        server.configure(site, secret="shared")
        yield server


def comment(site, *statuses, ticket="CULAR-1", details=()):
    opened = Site.open(site.root)
    with open_catalog(opened).begin() as connection:
        for status in statuses:
            notice = Notice("ended", "", status, details, step="step")
            post(opened, connection, notice, ticket=ticket, needs_person=False)


def damage(site, subject="A copy is damaged"):
    opened = Site.open(site.root)
    with open_catalog(opened).begin() as connection:
        report_damage(opened, connection, subject, ["a.zip: its SHA-256 differs."])


def send(site):
    return site.run("notices", "send")


@pytest.mark.slow
def test_a_failure_is_mailed_and_posted_and_a_success_is_not(site, tmp_path, mail, hook):
    assert site.ingest(make_tree(tmp_path / "sound", {"a.txt": "a"}))["state"] == "completed"
    package = site.ingest(make_tree(tmp_path / "procès", DAMAGED))
    assert send(site).status == 0
    [message], [notice], [(headers, body)] = mail.messages, hook.notices, hook.requests
    assert message["Subject"] == "[Muniment] procès failed at verify-checksums"
    assert "a.txt" in message.get_content() and f"retry {package['id']}" in message.get_content()
    assert (notice["event"], notice["package"], notice["step"]) == ("failed", package["id"], "verify-checksums")
    assert headers["X-Muniment-Signature"] == f"sha256={hmac.new(b'shared', body, 'sha256').hexdigest()}"


@pytest.mark.slow
def test_an_approval_is_asked_for_once_and_quarantine_is_no_alarm(site, tmp_path, hook):
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}), "--workflow", "standard")
    gate = package["step"]
    site.run("approve", package["id"])
    assert "quarantine" in site.status(package["id"])["path"]
    send(site)
    assert [(notice["event"], notice["step"]) for notice in hook.notices] == [("approval", gate)]


@pytest.mark.slow
def test_a_wait_on_a_person_that_is_no_gate_is_not_called_an_approval(site, tmp_path, hook, monkeypatch):
    step = microservice("need-a-key")(lambda package, options: Outcome.waiting("Plug in the key.", 600, on="person"))
    monkeypatch.setitem(registry().steps, "need-a-key", step)
    site.edit_workflow("- verify-bag", "- need-a-key")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))
    send(site)

    [notice] = hook.notices
    assert (notice["event"], notice["subject"]) == ("attention", "letters needs a person at need-a-key")
    assert notice["details"][0] == "Plug in the key."
    assert notice["details"][1].endswith(f"retry {package['id']}") and len(notice["details"]) == 2
    assert site.run("retry", package["id"]).status == 0


@pytest.mark.slow
def test_the_daemon_tells_of_three_failed_tries_once_its_notifier_is_back(site, tmp_path, mail):
    site.configure(antivirus={"engine": "clamd", "address": tmp_path / "absent.sock"})
    mail.stop()
    site.drop(make_tree(tmp_path / "letters", {"a.txt": "a"}))
    site.start_daemon()
    wait_for(lambda: "cannot be reached" in site.run("notices", "list").out, "a failed try to mail")
    mail.start()
    wait_for(lambda: "No notice waits" in site.run("notices", "list").out, "the mail")
    assert [message["Subject"] for message in mail.messages] == ["[Muniment] letters is held up at scan-viruses"]


@pytest.mark.slow
def test_jira_being_down_blocks_no_package_and_loses_no_comment(site, jira):
    jira.stop()
    opened = Site.open(site.root)
    reception = Reception(opened, open_catalog(opened))
    with reception.staging() as staged:
        package = reception.submit(make_tree(staged, {"a.txt": "a"}), "x", "unattended", facts={TICKET: "CULAR-1"})
    site.serve_until_idle()
    assert site.status(package)["state"] == "completed"
    jira.start()
    assert send(site).status == 0
    statuses = jira.statuses()
    assert (statuses[0][1], statuses[-1][1]) == ("Queued", "Finished")
    assert [status for step, status in statuses if step == "store-aip"] == ["Started", "Completed"]
    assert [status for step, status in statuses if step == "scan-viruses"] == ["Started", "Skipped"]
    assert all(package in body for body in jira.tickets["CULAR-1"])


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["lose the reply", "lose the request", (503, {}), (302, {}), (200, "<html>")])
def test_each_comment_is_made_once_and_in_order(site, jira, fault):
    jira.faults = [None] * 4 + [fault]
    comment(site, *"abcdef")
    assert (send(site).status, send(site).status) == (3, 0)
    assert [status for _, status in jira.statuses()] == list("abcdef")


@pytest.mark.slow
def test_retry_after_is_obeyed(site, jira):
    jira.faults = [(429, {}, ("Retry-After", "600"))]
    comment(site, "a")
    assert "HTTP 429" in send(site).out
    site.configure(engine={"retry_delay": "1ms"})
    site.serve_until_idle()
    assert jira.statuses() == []


@pytest.mark.slow
def test_a_ticket_that_does_not_exist_holds_up_no_other(site, jira):
    comment(site, "a", "b", ticket="GONE-1")
    comment(site, "c")
    result = send(site)
    assert result.status == 3 and re.search("GONE-1 +jira +2 .*Issue does not exist", result.out)
    assert jira.statuses() == [("step", "c")]
    assert "2 notices for GONE-1 undelivered" in site.run("doctor").out
    assert "Dropped 2 notices" in site.run("notices", "drop", "GONE-1").out
    assert send(site).status == 0


def test_a_personal_access_token_and_a_long_list(site, tmp_path):
    with running(Jira(tmp_path / "jira", cloud=False)) as jira:
        jira.configure(site)
        comment(site, "a", details=["🗄" * 5000] * 1000)
        assert send(site).status == 0
        assert "... and 980 more." in jira.tickets["CULAR-1"][0]


@given(st.lists(st.sampled_from(["{", "}", "noformat", "NoFormat", "{noformat}", ":", "\\", "[~admin]", "\n"])))
def test_no_text_closes_the_literal_block(parts):
    assert len(re.findall(r"(?i)\{noformat", as_literal("".join(parts)))) == 2


def test_a_name_adds_no_mail_header(site, mail):
    damage(site, "a\r\nBcc: x@example.org =?utf-8?q?=0D=0ACc:_y@example.org?= \udce9")
    assert send(site).status == 0
    assert not {"Bcc", "Cc"} & set(mail.messages[0].keys())


@pytest.mark.slow
def test_a_refused_address_holds_up_no_other(site, tmp_path):
    with running(MailServer(tmp_path / "mail", "tls")) as mail:
        mail.configure(site, to="nobody@example.org, desk@example.org")
        damage(site)
        assert "refuses mail for nobody@example.org: 550" in send(site).out
        send(site)
        assert [message["To"] for message in mail.messages] == ["desk@example.org"]


@pytest.mark.slow
def test_a_server_that_is_not_trusted_is_told_nothing_and_no_secret_is_shown(site, tmp_path, jira, mail, hook):
    for server in (jira, mail, hook):
        server.configure(site, ca_file=Authority(tmp_path / "other").certificate)
    comment(site, "a")
    damage(site)
    shown = send(site).out
    assert shown.count("ca_file") == 3
    assert (jira.statuses(), mail.messages, hook.requests) == ([], [], [])
    shown += site.run("doctor").out + site.log()
    assert TOKEN not in shown and "private-part" not in shown


@pytest.mark.slow
def test_doctor_tries_each_notifier_and_sends_nothing(site, jira, mail, hook):
    shown = site.run("doctor").out
    assert all(words in shown for words in ("account as Robot", "takes mail for desk@", "Nothing was posted"))
    assert (mail.messages, hook.requests) == ([], [])
    jira.configure(site, token="wrong")
    mail.configure(site, password="wrong")
    hook.stop()
    result = site.run("doctor")
    assert result.status == 1
    assert result.out.count("refused the account") == 2 and "cannot be reached" in result.out


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"jira": {"url": "http://jira.example.org", "token": "t"}}, "must begin with https://"),
        ({"webhook": {"url": "example.org/hook"}}, "must be an address"),
        ({"mail": {"host": "h", "sender": "a@b", "to": "desk"}}, "not a plain mail address"),
        ({"mail": {"host": "h", "sender": "a@b", "to": "c@d", "user": "u"}}, "give both"),
    ],
)
def test_wrong_settings_are_explained(site, settings, words):
    site.configure(notifications=settings)
    result = site.run("status")
    assert result.status == 2 and words in result.err
