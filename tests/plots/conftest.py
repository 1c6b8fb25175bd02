from saved_study import estimate, names, posterior, study  # noqa: F401
