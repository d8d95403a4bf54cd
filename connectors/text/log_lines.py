"""The templates of log lines, for the stage that still imports them from here."""

from streamcore.logs.masking.templates import templates_of

phrases = templates_of
