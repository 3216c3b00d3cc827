"""Studies of pyuq itself: whether its error bars hold, and whether it chooses well."""
