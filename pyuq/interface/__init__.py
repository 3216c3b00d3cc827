"""What users pass in and get back: options, targets, checks of arguments, and errors."""
