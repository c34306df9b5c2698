"""Steps that hand a package to VITAM."""
