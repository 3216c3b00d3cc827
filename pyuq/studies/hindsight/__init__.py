"""Whether `estimate` chooses well."""
