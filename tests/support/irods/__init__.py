"""A stand-in for iRODS 5.0.2: a server on 127.0.0.1 that speaks the XML protocol to the real python-irodsclient.

    with running_irods(tmp_path / "irods") as irods:     # tls=True for a certificate of its own
        irods.configure(site)                            # the target "irods"
        irods.stop(); ...; irods.start()                 # same port, same contents
        irods.objects()                                  # {key: DataObject}, with .read(), .labels and .vault_file

tests/connectors/targets/test_irods_server.py holds it, and a real zone, to the same behaviour.
"""

from contextlib import contextmanager

from tests.support.irods.server import IrodsStandIn


@contextmanager
def running_irods(folder, tls=False):
    server = IrodsStandIn(folder, tls)
    server.start()
    try:
        yield server
    finally:
        server.stop()
