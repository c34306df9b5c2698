"""The intake and the steps for deposits that agencies put in iRODS."""
