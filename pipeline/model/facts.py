"""What steps find out about files and packages."""

CHANGES = "accepted_changes"
