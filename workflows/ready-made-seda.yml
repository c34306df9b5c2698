# yaml-language-server: $schema=schema/workflow.schema.json
name: ready-made-seda
description: A SEDA SIP built elsewhere is scanned, checked, sent unchanged, and stored with VITAM's reply.
receive: [receiveSEDA]
steps:
  - verify-structure
  - assign-identities
  - verify-checksums
  - remove-system-files
  - sanitize-names
  - scan-viruses
  - identify-formats
  - take-seda-sip
  - check-seda
  - submit-to-vitam
  - compile-mets
  - store-aip
  - replicate
  - delete-working-copy
