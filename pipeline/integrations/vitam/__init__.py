"""VITAM, the French state's archive software: getting a package there exactly once, and knowing what is there.

Its steps are in microservices/transfer/, the formats in formats/seda/, the connector in connectors/vitam.py, and the
settings in settings/vitam.py, seda.py and preflight.py. docs/vitam.md is the manual.
"""
