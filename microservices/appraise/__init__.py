"""Where a package waits: for an approver, or for its quarantine to end."""
