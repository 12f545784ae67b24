"""Reads users' YAML and JSON as kubectl does, so that what the CLI checks is what the cluster would get."""

from stepwell.manifests.errors import ManifestError
from stepwell.manifests.loader import Document, load_documents, parse_documents, parse_value

__all__ = ["Document", "ManifestError", "load_documents", "parse_documents", "parse_value"]
