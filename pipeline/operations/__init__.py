"""What people ask of a site: ingest, a dry run, status, editing, backup and doctor."""
