"""Telling people: the alarm, and the queue of notices that have yet to be delivered."""
