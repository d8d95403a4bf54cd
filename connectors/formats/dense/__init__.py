"""Matrices of numbers in binary."""
