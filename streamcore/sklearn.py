"""Selection in scikit-learn's manner. Like `__init__.py`, this file only gives public names."""

from streamcore.pipelines.sklearn import (
    FacilityLocationSelection,
    FeatureBasedSelection,
    MaxCoverageSelection,
    SubsetSelector,
)

__all__ = ["FacilityLocationSelection", "FeatureBasedSelection", "MaxCoverageSelection", "SubsetSelector"]
