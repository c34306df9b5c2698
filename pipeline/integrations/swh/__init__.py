"""Software Heritage's objects, packed for the archive and got back by SWHID. An extra: the core never imports it.

It has no steps of its own: `muniment swh` (cli/commands/swh.py) hands each new pack to the workflow `packfiles`,
and each that comes back to `returned-packs`. The pack's format (FORMAT.txt), the clients of Kafka, git and the object
store, and the recovery from VITAM are here. The lookup is in catalog/swh.py and swh_copies.py, and the settings are in
settings/swh.py. docs/software-heritage.md is the manual.
"""
