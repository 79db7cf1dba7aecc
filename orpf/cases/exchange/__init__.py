"""PSS/E RAW and IEEE CDF files, parsed by powerio."""
