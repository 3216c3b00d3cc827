"""Unstructured meshes, and carrying fields between them."""
