"""The public kinds, whose names and keys do not change. docs/workflow.md lists them."""
