// Package reference tests docs/lookup.py, the Python client that follows docs/format.md.
package reference
