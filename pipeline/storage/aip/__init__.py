"""Writing and reading an AIP, and the store that holds it."""
