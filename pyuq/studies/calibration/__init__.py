"""Whether pyuq's error bars hold."""
