"""Steps that prove a deposit is whole and well formed."""
