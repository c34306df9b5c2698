"""The AIP store, its replicas and their audits."""
