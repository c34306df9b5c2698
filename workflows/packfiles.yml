# yaml-language-server: $schema=schema/workflow.schema.json
name: packfiles
description: A pack of Software Heritage objects, made by `muniment swh pack`, is sent to VITAM, stored and replicated.
steps:
  - verify-structure
  - assign-identities
  - identify-formats
  - build-seda
  - check-seda
  - submit-to-vitam
  - compile-mets
  - store-aip
  - replicate
  - delete-working-copy
