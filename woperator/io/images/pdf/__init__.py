"""Reading and writing PDF, with the libraries of the ``pdf`` extra.

PDFium renders pages, pikepdf reads and edits a file's objects, and img2pdf writes new files.
"""
