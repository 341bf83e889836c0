package upkeep

const (
	RetentionBatch   = retentionBatch
	EraseBatch       = eraseBatch
	VacuumAtDeadRows = vacuumAtDeadRows
	AnalyzeAtChanges = analyzeAtChanges
)

var Repeat = (*Keeper).repeat
