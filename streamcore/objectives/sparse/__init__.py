"""The objectives on sets, words, graphs and rows of features."""
