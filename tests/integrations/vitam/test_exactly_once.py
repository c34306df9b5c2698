import os
import subprocess
import threading
import time
from pathlib import Path
from unittest import mock

import pytest

from tests.integrations.vitam.conftest import TREE, retried
from tests.support.outputs import events
from tests.support.sips import make_sip, vitam_header
from tests.support.site import COMMAND, make_tree, wait_for


def killed_at(site, vitam, deposit, moment):
    """Ingest in a process that dies, with no warning, when its POST reaches that moment."""
    started = threading.Event()

    def kill():
        started.wait()
        del vitam.hooks[moment]
        process.kill()
        process.wait()
        return True

    vitam.hooks[moment] = kill
    process = subprocess.Popen([*COMMAND, "--site", site.root, "ingest", deposit], stdout=subprocess.DEVNULL)
    started.set()
    assert process.wait(300) == -9
    site.serve_until_idle()
    (package,) = site.status()
    return package


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["headers", "block", "uploaded"])
def test_a_kill_around_the_post_ends_with_one_copy(site, vitam, tmp_path, moment):
    # Larger than the sockets' buffers, so that the upload is truly under way.
    content = b"A line of text.\n" * 1_500_000
    package = killed_at(site, vitam, make_tree(tmp_path / "big", {"big.txt": content}), moment)
    assert (package["state"], vitam.verdicts()) == ("completed", ["OK"])
    assert vitam.archive.tree() == {"big": None, "big/big.txt": content}


@pytest.mark.slow
def test_a_kill_after_the_last_byte_left_but_before_it_arrived_waits_for_leave(site, vitam, letters):
    vitam.configure(site, patience="0s")
    package = killed_at(site, vitam, letters, "block")
    assert package["state"] == "waiting" and "upload may have been cut" in package["message"]
    assert len(vitam.operations) == 1
    vitam.configure(site, patience="10m")
    assert site.run("vitam", "resolve", "letters", "--send-again").status == 0
    assert (vitam.verdicts(), vitam.archive.tree()) == (["OK"], TREE)
    assert any("leave to send it again" in text for *_, text in events(site.status("letters"), "appraisal"))


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["cut", 500, 502, 504])
def test_a_lost_answer_is_found_in_the_logbook(site, vitam, letters, loss):
    vitam.hooks["uploaded"] = lambda: loss == "cut"
    vitam.answer_with = loss
    assert site.ingest(letters)["state"] == "completed"
    assert vitam.verdicts() == ["OK"]


@pytest.fixture
def doubtful(site, vitam, letters):
    """A package that VITAM archived, with neither an answer nor a trace in the logbook."""
    vitam.configure(site, patience="0s")
    vitam.answer_with, vitam.logbook_finds = 504, False
    package = site.ingest(letters)
    vitam.answer_with = None
    wait_for(vitam.verdicts, "the ingest to end")
    return package


@pytest.mark.slow
def test_a_doubt_waits_for_a_person_who_names_the_operation(site, vitam, doubtful):
    assert retried(site, doubtful)["state"] == "waiting"
    (operation,) = vitam.operations.values()
    assert operation.token in doubtful["message"] and "muniment vitam resolve" in doubtful["message"]
    assert site.run("vitam", "resolve", "letters").status == 2
    assert site.run("vitam", "resolve", "letters", "--operation", "nonsense").status == 2
    assert site.run("vitam", "resolve", "letters", "--operation", operation.id).status == 0
    assert (site.status("letters")["state"], vitam.archive.tree()) == ("completed", TREE)
    assert "no upload" in site.run("vitam", "resolve", "letters", "--send-again").err


def test_leave_to_send_again_is_refused_once_vitam_shows_the_sip(site, vitam, doubtful):
    vitam.logbook_finds = True
    result = site.run("vitam", "resolve", "letters", "--send-again")
    (operation,) = vitam.operations
    assert result.status == 1 and f"--operation {operation}" in result.err


@pytest.mark.slow
def test_the_operation_of_another_sip_is_not_believed(site, vitam, doubtful, tmp_path):
    vitam.configure(site, patience="10m")
    site.ingest(make_tree(tmp_path / "other", {"c.txt": "C\n"}))
    right, wrong = vitam.operations
    assert site.run("vitam", "resolve", "letters", "--operation", wrong).status == 1
    assert site.status("letters")["error"]["code"] == "vitam-reply-mismatch"
    assert site.run("vitam", "resolve", "letters", "--operation", right).status == 0
    assert (site.status("letters")["state"], vitam.verdicts()) == ("completed", ["OK", "OK"])


@pytest.mark.slow
def test_fatal_tells_a_person_keeps_polling_and_never_sends_again(site, vitam, letters):
    vitam.fatal = True
    package = site.ingest(letters)
    assert package["state"] == "waiting" and "FATAL" in package["message"] and "FATAL" in site.log()
    assert "may yet archive" in site.run("vitam", "resolve", "letters", "--send-again").err
    site.start_daemon()
    vitam.resume()
    site.wait_until("letters", "completed")
    assert len(vitam.operations) == 1


@pytest.mark.slow
def test_the_reply_is_enough_without_the_right_to_see_states(site, vitam, letters):
    vitam.denied.add("operations:id:read:status")
    assert site.ingest(letters)["state"] == "completed"
    assert "operations:id:read:status" in site.run("doctor").out


@pytest.mark.slow
def test_a_reply_that_lacks_an_object_is_no_proof_and_nothing_is_sent_again(site, vitam, letters):
    vitam.edit_reply = lambda atr: atr.replace(b'<BinaryDataObject id="object-', b'<BinaryDataObject id="x', 1)
    package = site.ingest(letters)
    assert package["error"]["code"] == "vitam-reply-mismatch" and "lacks the object" in package["error"]["message"]
    assert retried(site, package)["error"]["code"] == "vitam-reply-mismatch"
    assert len(vitam.operations) == 1


@pytest.mark.slow
def test_a_sip_rebuilt_during_a_doubt_does_not_repeat_what_was_archived(site, vitam, letters):
    vitam.edit_reply = lambda atr: atr.replace(b"<MessageRequestIdentifier>", b"<MessageRequestIdentifier>x")
    package = site.ingest(letters)
    (operation,) = vitam.operations.values()
    operation.atr, vitam.edit_reply = operation.atr.replace(b"Identifier>x", b"Identifier>"), lambda atr: atr
    (Path(package["path"]) / "objects/c.txt").write_text("C\n")
    for sip in Path(package["path"]).glob(".muniment/work/*.zip"):
        os.unlink(sip)
    assert retried(site, package)["error"]["code"] == "sip-outdated"
    assert retried(site, package)["state"] == "completed"
    assert vitam.archive.tree() == TREE | {"letters/c.txt": b"C\n"}


def send_again(site, name="letters"):
    return site.run("vitam", "resolve", name, "--send-again")


@pytest.mark.slow
@pytest.mark.parametrize("spoilt", [b'<BinaryDataObject id="object-', b"<MessageRequestIdentifier>"])
def test_leave_is_refused_for_an_archived_sip_whose_reply_does_not_match(site, vitam, letters, spoilt):
    vitam.logbook_finds, vitam.edit_reply = False, lambda atr: atr.replace(spoilt, spoilt + b"x", 1)
    assert site.ingest(letters)["error"]["code"] == "vitam-reply-mismatch"
    (operation,) = vitam.operations
    assert "VITAM has archived" in send_again(site).err
    # Neither naming that operation nor naming another makes it forgotten.
    for named in (operation, "a" * 36):
        vitam.configure(site, patience="0s")
        site.run("vitam", "resolve", "letters", "--operation", named)
        assert f"--operation {operation}" in send_again(site).err
    assert vitam.verdicts() == ["OK"]


@pytest.mark.slow
def test_leave_is_not_given_while_vitam_cannot_be_asked(site, vitam, doubtful):
    vitam.logbook_finds = True
    vitam.stop()
    result = send_again(site)
    assert (result.status, "not sent again until VITAM can be asked" in result.err) == (3, True)
    vitam.start()
    vitam.configure(site, access_url=f"{vitam.url}/elsewhere")
    assert send_again(site).status == 3
    vitam.configure(site, access_url=None)
    assert (retried(site, doubtful)["state"], vitam.verdicts()) == ("completed", ["OK"])


@pytest.fixture
def never_arrived(site, vitam):
    """The next upload is lost on its way, after its last byte has left."""
    vitam.configure(site, patience="0s")
    vitam.hooks["block"] = lambda: vitam.hooks.pop("block")


@pytest.mark.slow
def test_a_logbook_that_we_may_not_search_is_left_to_the_person_who_is_told(site, vitam, letters, never_arrived):
    vitam.denied.add("logbookoperations:read")
    assert site.ingest(letters)["state"] == "waiting"
    vitam.configure(site, patience="10m")
    result = send_again(site)
    assert (result.status, "logbook could not be searched" in result.out, vitam.archive.tree()) == (0, True, TREE)


@pytest.mark.slow
def test_leave_is_given_after_a_person_named_the_operation_of_a_similar_sip(site, vitam, tmp_path, never_arrived):
    ready_made = ("--workflow", "ready-made-seda")
    site.ingest(make_sip(tmp_path / "ours.zip", vitam_header() | {'id="leaf"': 'id="other"'}), *ready_made)
    vitam.configure(site, patience="10m")
    site.ingest(make_sip(tmp_path / "same-message-id.zip", vitam_header()), *ready_made)
    _, wrong = vitam.operations
    assert site.run("vitam", "resolve", "ours", "--operation", wrong).status == 1
    assert (send_again(site, "ours").status, vitam.verdicts()) == (0, ["OK", "OK"])


@pytest.mark.slow
def test_a_leave_is_taken_back_if_vitam_shows_the_sip_before_it_is_used(site, vitam, doubtful):
    with mock.patch("pipeline.cli.foreground.see_through", return_value={"state": "waiting"}):
        assert "gave leave" in send_again(site).out
    vitam.logbook_finds = True
    site.serve_until_idle()
    assert (site.status("letters")["state"], vitam.verdicts()) == ("completed", ["OK"])


@pytest.mark.slow
def test_a_wrong_operation_is_not_believed_when_our_sip_is_gone(site, vitam, letters, tmp_path, never_arrived):
    package = site.ingest(letters)
    vitam.configure(site, patience="10m")
    site.ingest(make_tree(tmp_path / "other", {"c.txt": "C\n"}))
    for sip in Path(package["path"]).glob(".muniment/work/*.zip"):
        os.unlink(sip)
    _, wrong = vitam.operations
    site.run("vitam", "resolve", "letters", "--operation", wrong)
    assert site.status("letters")["error"]["code"] == "vitam-reply-mismatch"


@pytest.mark.slow
def test_patience_runs_out_although_the_clock_was_a_year_ahead_at_the_upload(site, vitam, letters, never_arrived):
    vitam.configure(site, patience="1s")
    a_year_ahead = mock.Mock(time=lambda: time.time() + 365 * 86400)
    with mock.patch("pipeline.integrations.vitam.delivery.time", a_year_ahead):
        package = site.ingest(letters)
    wait_for(lambda: "upload may have been cut" in retried(site, package)["message"], "a person to be asked", 30)
