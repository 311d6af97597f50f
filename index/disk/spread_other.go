//go:build !linux

package disk

func spread(string) {}
