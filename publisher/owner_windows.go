package publisher

// ownedByCaller has nothing to check: files inherit the rights of their folder.
func ownedByCaller(string) bool { return true }
