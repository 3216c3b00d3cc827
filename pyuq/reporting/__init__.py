"""The HTML page and the tables that a result is handed over in."""
