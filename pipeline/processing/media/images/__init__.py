"""Pictures: making their copies, and comparing each with its original."""
