"""Software Heritage's objects, packed for the archive and got back by SWHID. An extra: the core never imports it.

It has no steps of its own: `muniment swh` (cli/commands/swh.py) hands each pack to the workflow `packfiles`. The
pack's format (FORMAT.txt) and the clients of Kafka, git and the object store are here. The lookup is in catalog/swh.py,
and the settings are in settings/swh.py. docs/software-heritage.md is the manual.
"""
