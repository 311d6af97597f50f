// Package stores tests package bucket against a real S3 server.
package stores
