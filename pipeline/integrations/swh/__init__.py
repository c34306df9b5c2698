"""Software Heritage's objects, packed for the archive and got back by SWHID. An extra: the core never imports it."""
