"""The outbox of notices: filling it, and emptying it."""
