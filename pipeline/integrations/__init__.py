"""A folder for each outside archive's way of working. Each says where its steps, formats and settings lie."""
