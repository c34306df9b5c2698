"""The iRODS inbox: taking deposits from it, telling the agency how they fare, and clearing them away.

Its intake and its steps are in microservices/inbox/, the checksums' format in formats/irods_checksum.py, the connector
in connectors/targets/, and the settings in settings/inbox.py. docs/irods-inbox.md is the manual.

A deposit is watched before it is a package, and may outlast one, so what is known of it lies in `var/inbox/`.
"""
