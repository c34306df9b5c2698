# yaml-language-server: $schema=schema/workflow.schema.json
# Fed from the collection that the settings name under `inbox`. Without those, it does nothing.
# No step here removes a file: an original is deleted from iRODS only if every one of its files is preserved.
name: irods-to-vitam
description: From an iRODS inbox to VITAM, with the state of each deposit in AVUs.
steps:
  - verify-bag
  - verify-structure
  - assign-identities
  - verify-checksums
  - verify-metadata
  - verify-seda-inputs
  - sanitize-names
  - scan-viruses
  - identify-formats
  - build-seda
  - put-sip-in-irods
  - run: check-seda
    on_error: mark-refusal
  - run: submit-to-vitam
    on_error: mark-refusal
  - mark-in-irods
  - compile-mets
  - store-aip
  - replicate
  - delete-from-irods
  - delete-working-copy
  - id: mark-refusal
    run: mark-in-irods
    on_success: failed
