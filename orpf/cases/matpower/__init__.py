"""MATPOWER cases: their tables, and the `.m` and `.mat` files that hold them."""
