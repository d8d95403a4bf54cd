"""The bytes that scanners look for, by name.

Kernels have these compiled in. The cache of streamcore.compute.kernels watches every file that names it.
"""

TAB = ord("\t")
LINE_FEED = ord("\n")
CARRIAGE_RETURN = ord("\r")
SPACE = ord(" ")
"""Scanners take every byte up to this one for white space."""
QUOTE = ord('"')
APOSTROPHE = ord("'")
BACKSLASH = ord("\\")
HASH = ord("#")
PERCENT = ord("%")
COMMA = ord(",")
COLON = ord(":")
DOT = ord(".")
PLUS = ord("+")
MINUS = ord("-")
ZERO = ord("0")
NINE = ord("9")
OPEN_BRACKET = ord("[")
CLOSE_BRACKET = ord("]")
OPEN_BRACE = ord("{")
CLOSE_BRACE = ord("}")
LETTER_E = ord("e")
LETTER_U = ord("u")
LOWER_CASE_BIT = 0x20
"""Setting it turns a capital letter into its small one."""
