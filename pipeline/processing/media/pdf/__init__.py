"""PDF and PostScript: making their copies, and comparing each with its original."""
