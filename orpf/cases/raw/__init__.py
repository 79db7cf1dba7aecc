"""PSS/E files: RAW of revisions 20 to 35, and RAWX."""
