"""Tools that know nothing of archives: the disk, threads, names, text, digests, ids and times."""
