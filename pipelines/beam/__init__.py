"""The selection as Apache Beam transforms. It needs the extra `beam`; docs/guides/beam.md is the manual."""

from streamcore.pipelines.beam.coders import Pick
from streamcore.pipelines.beam.transforms import Select

__all__ = ["Pick", "Select"]
