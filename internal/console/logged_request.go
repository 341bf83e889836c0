package console

import (
	"strconv"

	"github.com/sealpost/sealpost/delivery"
)

// The codes of the attempts that ended before their request.
const (
	filterError    = "FILTER_ERROR"
	transformError = "TRANSFORM_ERROR"
)

// loggedRequest is what the log has kept of a delivery's last request.
type loggedRequest struct {
	// Composed says that the payload is a body that was ready to send, and so has been through any transform.
	Composed bool
	// Batch is the number of events in the request if it was a batch, and BatchID is then its webhook-id.
	Batch   int
	BatchID string
	// method and path are empty unless a transform changed them.
	method, path string
	// headers is nil if no request was made, or none was recorded.
	headers map[string]string
}

// lastRequest takes the attempts oldest first.
func lastRequest(attempts []delivery.Attempt, brand string) (r loggedRequest) {
	for _, a := range attempts {
		if a.Error != nil && (a.Error.Code == filterError || a.Error.Code == transformError) {
			continue
		}
		r = loggedRequest{Composed: true}
		for name, value := range a.RequestHeaders {
			switch name {
			case ":method":
				r.method = value
			case ":path":
				r.path = value
			default:
				if r.headers == nil {
					r.headers = map[string]string{}
				}
				r.headers[name] = value
			}
		}
		if r.Batch, _ = strconv.Atoi(r.headers["X-"+brand+"-Batch"]); r.Batch > 0 {
			r.BatchID = r.headers["webhook-id"]
		}
	}
	return r
}
