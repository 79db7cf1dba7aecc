"""The tables that drive a batch: load profiles and outage lists, read as spreadsheets save them."""
