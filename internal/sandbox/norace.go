//go:build !race

package sandbox

const raceDetector, slowdown = false, 1
