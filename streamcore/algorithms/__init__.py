"""Each algorithm, written once against an objective's oracle."""
