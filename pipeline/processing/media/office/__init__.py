"""Office files: making their copies, and comparing each with its original.

converters.py, forms.py, libreoffice.py and proof.py run in the worker, and the rest in the libraries' child process.

originals.py                              which reader suits a file: ooxml, opendocument, rtf, word_binary,
                                          slides_binary or workbooks. None of them shares code with LibreOffice.
saved_values.py, page_layout.py           mending what LibreOffice makes, for keeping and for reading
comparison.py                             what a copy lacks
"""
