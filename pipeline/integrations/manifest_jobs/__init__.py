"""Collections that are ingested by manifest: plain files, read where they lie and sent to every target."""
