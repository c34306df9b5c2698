"""Other archives' ways of working, one to a folder."""
