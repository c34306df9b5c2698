"""What depositors write beside their files: descriptions, rights, checksum lists and choices."""
