"""Each outside server down, hanging, and cut off in mid-transfer. The database and the broker are in test_scale_out."""

from contextlib import contextmanager

import pytest
import yaml

from tests.faults.promise import Deposit, breaches
from tests.support import outputs
from tests.support.clamd import running_clamd
from tests.support.irods import running_irods
from tests.support.s3 import running_rclone
from tests.support.servers import Relay
from tests.support.site import free_port, make_tree
from tests.support.vitam import running_vitam

# More than socket buffers hold, so that a cut comes before the sender's last byte.
CONTENT = b"minutes of a meeting\n" * 400_000


def settings_of(site):
    return yaml.safe_load((site.root / "etc/muniment.yml").read_text())


@contextmanager
def clamd(site, folder):
    with running_clamd(port=(port := free_port())), Relay(port, cut_after=100_000) as relay:
        site.configure(antivirus={"engine": "clamd", "address": f"127.0.0.1:{relay.port}", "timeout": "5s"})
        yield relay, lambda package: [event[1] for event in outputs.events(package, "virus check")] == ["Pass"]


@contextmanager
def vitam(site, folder):
    with running_vitam(folder) as server, Relay(server.port, cut_after=100_000) as relay:
        server.configure(site, url=f"https://127.0.0.1:{relay.port}", timeout="5s")
        yield relay, lambda package: len(server.verdicts()) == 1 and server.verdicts() != ["KO"]


@contextmanager
def irods(site, folder):
    with running_irods(folder) as server:
        server.configure(site)
        ((name, target),) = settings_of(site)["replicas"].items()
        with Relay(target["port"], cut_after=100_000) as relay:
            site.configure(replicas={name: target | {"port": relay.port, "timeout": "5s"}})
            yield relay, lambda package: [copy.read() for copy in server.objects().values()] == [aip_of(package)]


@contextmanager
def s3(site, folder):
    with running_rclone(folder) as server:
        (bucket := server.new_bucket()).configure(site, "s3")
        target = settings_of(site)["replicas"]["s3"]
        with Relay(int(target["endpoint"].rpartition(":")[2]), cut_after=100_000) as relay:
            site.configure(replicas={"s3": target | {"endpoint": f"http://127.0.0.1:{relay.port}", "timeout": "5s"}})
            yield relay, lambda package: [bucket.read(key) for key in bucket.keys()] == [aip_of(package)]


def aip_of(package):
    with open(package["aip"], "rb") as stream:
        return stream.read()


@pytest.mark.slow
@pytest.mark.parametrize("server", [clamd, vitam, irods, s3])
def test_a_package_waits_through_each_fault_and_ends_once(site, tmp_path, server):
    with server(site, tmp_path / "server") as (relay, holds_it_once):
        for number, mode in enumerate(["down", "cut", "hanging"]):
            relay.become(mode)
            seen = relay.faults
            if number == 0:
                site.ingest(make_tree(tmp_path / "minutes", {"a.txt": CONTENT}))
            else:
                site.run("retry", "minutes")
            assert (site.status("minutes")["state"], relay.faults > seen) == ("waiting", True), mode
        relay.become("up")
        site.start_daemon()

        assert holds_it_once(site.wait_until("minutes", "completed"))
    assert not breaches(site, [Deposit("minutes", [CONTENT])])
