# yaml-language-server: $schema=schema/workflow.schema.json
# Its jobs come from `muniment queue CONFIG.yml`, where the config's type is Periodic Fixity.
name: periodic-fixity
description: A whole collection, read in every store against its manifest.
steps:
  - run: check-collection-fixity
    timeout: 8w
