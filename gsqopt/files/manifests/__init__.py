"""Kubernetes manifests. They are only read as text: nothing contacts a cluster."""
