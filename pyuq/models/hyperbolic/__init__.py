"""Conservation and balance laws on an interval."""
