"""Steps that tidy a package."""
