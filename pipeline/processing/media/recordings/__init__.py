"""Sound and video: making their copies, and comparing each with its original."""
