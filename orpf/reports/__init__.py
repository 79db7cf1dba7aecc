"""Renders sections and tables as text, a page, a workbook, CSV, Markdown or LaTeX. It knows no study.

Each output renders the items of a `Section` in its own way:

- A sentence is a line of text, a row of the workbook's sheet `summary`, or a paragraph of the page.
- A `Listing` shows its first rows in the terminal. It is whole in Markdown and LaTeX, and in `summary` unless
  a `Sheet` has its figures. It is whole on the page too, with its later rows folded.
- A `Sheet` is a sheet of the workbook, or a file of `--out DIR`.
- A `Chart`, `Drawing`, `Tile` or `Alert` is only on the page.
"""
