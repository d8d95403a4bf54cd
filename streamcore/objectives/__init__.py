"""The objectives, by name. A new one is one file with a subclass of `base.Objective`, and one line here."""

# Each value is a class, by its path within this package, so that the names can be listed without numba.
OBJECTIVES = {
    "coverage": "sparse.coverage.Coverage",
    "exemplars": "dense.exemplars.Exemplars",
    "features": "sparse.features.Features",
    "logdet": "dense.logdet.LogDet",
    "cut": "sparse.cut.Cut",
    "events": "sparse.events.Events",
}
