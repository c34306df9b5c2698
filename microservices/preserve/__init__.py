"""Steps that make, store and copy the AIP."""
