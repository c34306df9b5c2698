"""Every copy of an AIP: sending replicas, auditing, repairing, and reading from a good one."""
