"""What the formats are built from: scanners for numbers, tokens, words, CSV and JSON, and Parquet rows."""
