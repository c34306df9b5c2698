"""Ingest by manifest, as at Cornell's CULAR: plain files are read where they lie, and sent to every replica target.

`muniment queue` (cli/commands/queue.py) makes a job, which is a package that holds only a config and a manifest. Its
steps are in microservices/collect/, the formats in formats/cular/, the connectors in connectors/targets/, and the
settings in settings/replicas.py. What a collection held before is handed to the audit by adoption.py.
docs/manifest-ingest.md is the manual.
"""
