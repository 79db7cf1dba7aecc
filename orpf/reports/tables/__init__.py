"""Tables for papers and spreadsheets, in every format."""
