package delivery

// openFileLimit stands in for a limit that Windows lacks: it has 16,384 ports for outgoing connections.
func openFileLimit() int { return 16384 }
