"""What every runtime shares of cleaning: its set-up, and the passes that feed the writers."""
