"""Getting an AIP or its files back, verified, from any good copy: onto a disk, or as a download."""
