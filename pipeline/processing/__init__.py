"""What several steps share: unpacking, appraisal, permissions, and the work on media."""
