"""The catalog: an index of packages, files, events, step runs and copies, in SQLAlchemy Core."""
