"""The METS of an AIP or a DIP, and the PREMIS inside it."""
