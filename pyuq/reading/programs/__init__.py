"""A reader for each program whose files a plain table's rules would misread."""
