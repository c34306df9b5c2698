# yaml-language-server: $schema=schema/workflow.schema.json
# Its jobs come from `muniment queue CONFIG.yml`, and its stores are the targets under `replicas:` in the settings.
# Terabytes take weeks, hence the time-outs. A step that is cut short goes on from the last whole file.
name: manifest-to-s3
description: The files that a manifest lists, from where they lie to every store.
steps:
  - run: verify-listed-files
    timeout: 8w
  - run: identify-listed-files
    timeout: 8w
  - run: transfer-files
    timeout: 8w
  - run: verify-transfers
    timeout: 8w
  - merge-collection-manifest
  - close-job
