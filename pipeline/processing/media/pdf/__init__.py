"""PDF and PostScript: making their copies, and comparing each with its original.

A copy is the original with what PDF/A forbids taken out, and with the pages, or only the fonts, that Ghostscript wrote.

converters.py, proof.py      what the rules call
ghostscript.py, verapdf.py   the outside programs

The rest runs in the child process of `libraries`:

rebuilding.py                makes the copy. `sheets.py` is what it has Ghostscript draw.
kept_pages.py, fonts.py      mend pages where they lie. To draw them again would lose their tags and layers.
annotations.py, catalog.py   mend links, comments, forms and bookmarks
description.py               the title, author and dates, and the claim to be PDF/A
comparing.py                 compares a copy: `look.py`, `text.py` and `features.py`. `pages.py` draws the pages.
objects.py                   ways through a PDF's objects
"""
