"""Steps that give the originals their copies for preservation and for access."""
