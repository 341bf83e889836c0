package sandbox

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

// confine has Windows refuse memory beyond the cap, for an allocation too sudden for the watchdog.
func confine(memory uint64) error {
	const ownUse = 64 << 20 // what the program commits beside Go's heap
	if raceDetector {
		return nil // it maps several times the heap
	}
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return err
	}
	limits := windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION{ProcessMemoryLimit: uintptr(memory + ownUse)}
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_PROCESS_MEMORY
	if _, err := windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation,
		uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits))); err != nil {
		return err
	}
	return windows.AssignProcessToJobObject(job, windows.CurrentProcess())
}
