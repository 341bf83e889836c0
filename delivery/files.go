package delivery

import "github.com/sealpost/sealpost/delivery/internal/schedule"

// However many files a process may open, attempts stop here, because each hanging one takes memory too.
const mostAttempts, mostIdle = 16384, 1024

// fileShares divides the process's limit on open files. What is left, over a fifth, is for the API's
// clients, the database and the sandbox, so that no number of hanging receivers can shut those out.
type fileShares struct {
	// attempts is for those in flight, idle for connections that are kept for later ones, and spare for
	// connecting to a receiver's further addresses while its first is silent.
	attempts, idle, spare int
}

func shareFiles(limit int) fileShares {
	return fileShares{
		attempts: min(max(limit/8*5, schedule.MinSockets), mostAttempts),
		idle:     min(max(limit/8, 1), mostIdle),
		spare:    max(limit/32, 1),
	}
}
