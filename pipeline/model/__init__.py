"""The plain types that all other parts share: files, events, facts, descriptions and messages."""
