//go:build race

package sandbox

// The race detector makes programs many times slower, so every length of time here grows with it.
const raceDetector, slowdown = true, 10
