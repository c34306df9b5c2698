"""The bytes that the iRODS tests store, and a target to store them in."""

import hashlib

from pipeline.connectors.targets.target import Content, IrodsTarget
from pipeline.settings.replicas import IrodsSettings

DATA = bytes(range(256)) * 40
CONTENT = Content(len(DATA), hashlib.sha256(DATA).hexdigest())


def irods_target(settings):
    return IrodsTarget("far", IrodsSettings(**settings))
