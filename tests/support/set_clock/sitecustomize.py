"""Put on PYTHONPATH, this sets a process's clock off by the seconds in the file that CLOCK_ERROR names."""

import os
import time


def wrong_time(true_time=time.time):
    with open(os.environ["CLOCK_ERROR"]) as error:
        return true_time() + float(error.read())


if "CLOCK_ERROR" in os.environ:
    time.time = wrong_time
