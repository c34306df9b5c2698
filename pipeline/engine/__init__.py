"""Workflows, watching, scheduling and recovery. Micro-services see only what `pipeline` exports."""
