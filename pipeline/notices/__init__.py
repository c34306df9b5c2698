"""Telling people: the alarm, and the outbox of notices that have yet to be delivered."""
