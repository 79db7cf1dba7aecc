"""One self-contained page for a solve or a batch: no script, and nothing fetched."""
