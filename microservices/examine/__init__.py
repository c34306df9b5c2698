"""Steps that find out what the files are."""
