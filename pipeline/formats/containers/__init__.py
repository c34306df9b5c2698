"""Zip, tar, 7z, rar and ISO files: telling them from documents, and unpacking them within bounds."""
