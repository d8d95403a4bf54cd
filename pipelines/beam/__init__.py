"""Cleaning, embedding and selecting as Beam transforms. They need the extra `beam`."""

from streamcore.pipelines.beam.cleaning import Clean
from streamcore.pipelines.beam.coders import Pick
from streamcore.pipelines.beam.embedding import EmbedElements as Embed
from streamcore.pipelines.beam.transforms import Select

__all__ = ["Clean", "Embed", "Pick", "Select"]
