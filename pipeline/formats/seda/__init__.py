"""SEDA, the French standard for transfers to an archive, as VITAM reads it."""
