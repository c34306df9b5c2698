"""The DIP: the copies for readers, and their way to AtoM."""
