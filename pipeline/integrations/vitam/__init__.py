"""What VITAM holds of a package: getting it there exactly once, and knowing what is there."""
