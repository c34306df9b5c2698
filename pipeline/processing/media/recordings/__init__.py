"""Sound and video, with FFmpeg.

probing.py, decoding.py, decoded.py      what a file says of itself, and what it holds when it is decoded
preserving.py, wave_tags.py              making preservation copies
access.py, mixing.py                     making access copies and thumbnails
proof.py                                 proving a copy, by exactness.py and losses.py or by likeness.py
seeing.py, hearing.py                    the arithmetic of likeness, which runs in the libraries' process
"""
