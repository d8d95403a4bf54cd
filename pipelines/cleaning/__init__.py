"""The set-up of cleaning, which every runtime shares."""
