"""The objectives, by name. A new one is one file with a subclass of `base.Objective`, and one line here."""

# Each value is a class, by its path within this package, so that the names can be listed without numba.
OBJECTIVES = {
    "coverage": "sparse.coverage.Coverage",
    "exemplars": "dense.exemplars.Exemplars",
    "features": "sparse.features.Features",
    "logdet": "dense.logdet.LogDet",
    "spread": "dense.spread.Spread",
    "likeness": "dense.likeness.Likeness",
    "overlap": "sparse.overlap.Overlap",
    "facility": "sparse.facility.Facility",
    "cut": "sparse.cut.Cut",
    "events": "sparse.events.Events",
}
