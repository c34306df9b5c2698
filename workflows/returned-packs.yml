# yaml-language-server: $schema=schema/workflow.schema.json
name: returned-packs
description: A pack that came back by `muniment swh add` is stored and replicated. It is not sent to VITAM again.
steps:
  - verify-structure
  - assign-identities
  - identify-formats
  - compile-mets
  - store-aip
  - replicate
  - delete-working-copy
