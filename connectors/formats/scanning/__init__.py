"""The scanners for tokens and numbers that the text formats share."""
