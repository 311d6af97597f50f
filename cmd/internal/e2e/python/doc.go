// Package python tests the Python format with the real twine, pip and uv.
package python
