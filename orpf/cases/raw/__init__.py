"""PSS/E files: RAW of revisions 29 to 35, and RAWX."""
